"""What the planner and the machine code agree on: kernels, routines and the table of calls.

A program is a table of calls. Each entry is `(function, length, code, *arguments)`, where `code`
is a kernel's instructions, for the interpreter. All else that a call needs is in the context.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

WIDEST = 16  # lanes in a vector, on any machine
MOST_LANES = 2048  # in a row
TILE = 256  # the most lanes, or entries of an array, that a kernel takes at a time
ROWS_AT_ONCE = 4  # of a matrix, in its product with the lanes
WORK_SIZE = 262_144  # floats of scratch space that a routine in lanes can count on

FUNCTION, LENGTH, CODE, ARGUMENTS = range(4)
# The driver itself acts on an entry that has one of these in place of a function.
END, REPEAT, CALL_PYTHON = range(3)
NO_FAILURE = 2**62


class Context(IntEnum):
    """The integers that every call can read. The first three are where each `space` starts."""

    MEMORY = 0  # a thread's own numbers; in lanes, each is a row with one number for each path
    POOL = 1  # numbers that all paths share
    TOTALS = 2  # sums over paths
    WORK = 3  # scratch space
    ROW = 4  # lanes in a row
    COUNT = 5  # lanes that hold a path now
    FAILED = 6  # the first lane in which a check failed
    KEY = 7
    FIRST_PATH = 8
    PATH_STEP = 9  # from one lane to the next
    DIRECTIONS = 10  # Sobol's numbers, or 0 for random normals
    DIGITS = 11
    TABLE = 12
    BLOCKS = 13  # for each: its first path, its count of paths, and the address of its totals
    BLOCKS_LEFT = 14
    POSITION = 15  # in the table, to resume from
    CAUSE = 16  # the number of the check that failed
    # A program may run on the columns of a matrix, each of which is one lane's inputs. Its first
    # row then has the paths' numbers, and a block's FIRST_PATH is its first column.
    SOURCE = 17  # that matrix, or 0
    TARGET = 18  # the one for the outputs
    COLUMNS = 19  # in each
    INPUTS = 20  # the first of their rows in memory, and how many they are
    INPUT_ROWS = 21
    OUTPUTS = 22
    OUTPUT_ROWS = 23


MEMORY, POOL, TOTALS = map(int, (Context.MEMORY, Context.POOL, Context.TOTALS))
# What a kernel's vectors run along: paths, an array's entries, or nothing.
PATHS, ENTRIES, SINGLE = "paths", "entries", "single"


class Instruction(NamedTuple):
    """One step of a kernel. Its `operands` are the numbers of earlier steps.

    One that touches memory has a `cell` among the call's arguments, which holds an offset into its
    `space`. The next cell holds the offset's step along the kernel's outer axis, and the one
    before holds a table's size, or a stride.
    """

    name: str
    operands: tuple[int, ...] = ()
    cell: int = 0
    space: int = MEMORY
    longest: int = 0  # a bound on a table's size, which lets compiled code keep it in registers
    moves: bool = False  # whether its step along the outer axis is other than zero


class Kernel(NamedTuple):
    """Instructions for each vector. Its first arguments count its outer axis and its entries."""

    along: str
    has_outer_axis: bool
    instructions: tuple[Instruction, ...]


class Routine(NamedTuple):
    """A hand-written function of whole arrays, such as a sort.

    Its arguments are some integers, then each array's offset and strides.
    """

    name: str
    in_lanes: bool
    arrays: tuple[tuple[int, int], ...]  # the space of each, and its number of axes
    integers: int
    variant: str = ""
