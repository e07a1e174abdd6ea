"""Native replay of a recording.

`lowering` turns nodes into instructions on *slots*, one for each array entry, so that indexing,
reshaping and broadcasting vanish. `program` binds them to memory and runs them on one of two
interpreters in `native`: one where a slot is a row of lanes, a path in each, and one where it is
a single number. The interpreters are compiled once; a new function needs no compilation.
"""
