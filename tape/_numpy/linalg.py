"""Matrix products and np.linalg."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import Operation, unpack
from .elementwise import CHAIN, add_up, chain
from .moves import RESHAPE, TRANSPOSE
from .registry import RULES, implements

# Relative to the diagonal. A finite-difference bump of one entry stays well below this.
MOST_LOPSIDED = 1e-3


def transposed(a: Any) -> Any:
    return TRANSPOSE(a, axes=(*range(a.ndim - 2), a.ndim - 1, a.ndim - 2))


def symmetric(a: Any) -> Any:
    return (a + transposed(a)) * 0.5


def chain_matmul(a: Any, b: Any) -> Any:
    """A matrix product in which, as in `chain`, a zero factor beats an infinite one."""
    return MATMUL(a, b, absorbing=True)


def _matmul(a: Any, b: Any, absorbing: bool = False) -> Any:
    if not absorbing:
        return np.matmul(a, b)
    with np.errstate(invalid="ignore"):
        product = np.matmul(a, b, dtype=float)
    if np.isnan(product).any():
        terms = (CHAIN.evaluate(a[..., k, None], b[..., None, k, :]) for k in range(a.shape[-1]))
        return add_up(terms)
    return product


# Both operands have two axes or more.
MATMUL: Operation = Operation(
    "matmul",
    _matmul,
    lambda bar, y, operands, wanted, **_: (
        chain_matmul(bar, transposed(operands[1])) if wanted[0] else None,
        chain_matmul(transposed(operands[0]), bar) if wanted[1] else None,
    ),
    lambda tangents, y, operands, **_: add_up(
        [
            None if tangents[0] is None else chain_matmul(tangents[0], operands[1]),
            None if tangents[1] is None else chain_matmul(operands[0], tangents[1]),
        ]
    ),
)


def _vjp_solve(bar: Any, y: Any, operands: Any, wanted: Any) -> tuple[Any, Any]:
    right_bar = SOLVE(transposed(operands[0]), bar)
    return -chain_matmul(right_bar, transposed(y)) if wanted[0] else None, right_bar


def _jvp_solve(tangents: Any, y: Any, operands: Any) -> Any:
    by_matrix = None if tangents[0] is None else -chain_matmul(tangents[0], y)
    return SOLVE(operands[0], add_up([by_matrix, tangents[1]]))


INV: Operation = Operation(
    "inv",
    np.linalg.inv,
    lambda bar, y, operands, wanted: (
        -chain_matmul(chain_matmul(transposed(y), bar), transposed(y)),
    ),
    lambda tangents, y, operands: -chain_matmul(chain_matmul(y, tangents[0]), y),
    takes_blocks=True,
    may_raise=True,
)
# On replay the inverse of a matrix that all paths share is taken once.
SOLVE: Operation = Operation(
    "solve",
    np.linalg.solve,
    _vjp_solve,
    _jvp_solve,
    expand=lambda a, b: MATMUL(INV(a), b),
    may_raise=True,
)
SLOGDET = Operation(
    "slogdet",
    lambda a: tuple(np.linalg.slogdet(a)),
    lambda bar, y, operands, wanted: (
        None
        if bar[1] is None
        else chain(np.expand_dims(bar[1], (-2, -1)), transposed(INV(operands[0]))),
    ),
    lambda tangents, y, operands: (
        None,
        np.sum(chain(tangents[0], transposed(INV(operands[0]))), axis=(-2, -1)),
    ),
    takes_blocks=True,
)


class SlogdetResult(NamedTuple):
    sign: Any
    logabsdet: Any


@implements(np.matmul, np.linalg.matmul)
def matmul(a: Any, b: Any) -> Any:
    a, b = operand_from(a), operand_from(b)
    left, right = getattr(a, "shape", ()), getattr(b, "shape", ())
    if not left or not right or left[-1] != right[-2 if len(right) > 1 else 0]:
        raise ValueError(f"matmul: shapes {left} and {right} do not fit together.")
    if a.dtype == bool and b.dtype == bool:  # NumPy's sum is then a logical or
        return matmul(a * 1, b) != 0
    if len(right) == 1:
        if len(left) == 1:
            return np.sum(a * b)
        if len(left) == 2:
            return RULES["matvec"](a, b)
        return MATMUL(a, RESHAPE(b, shape=(*right, 1)))[..., 0]
    if len(left) == 1:
        return MATMUL(RESHAPE(a, shape=(1, *left)), b)[..., 0, :]
    return MATMUL(a, b)


@implements(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = operand_from(a), operand_from(b)
    ours, theirs = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    left, right = list(range(np.ndim(a))), list(range(np.ndim(a), np.ndim(a) + np.ndim(b)))
    for our, their in zip(np.atleast_1d(ours), np.atleast_1d(theirs), strict=True):
        right[their] = left[our]
    return np.einsum(a, left, b, right)


@implements(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = operand_from(a), operand_from(b)
    if not np.ndim(a) or not np.ndim(b):
        return a * b
    return matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, (-1, -2))


@implements(np.inner)
def _inner(a: Any, b: Any) -> Any:
    a, b = operand_from(a), operand_from(b)
    return _tensordot(a, b, (-1, -1)) if np.ndim(a) and np.ndim(b) else a * b


@implements(np.vecdot)
def _vecdot(a: Any, b: Any) -> Any:
    terms = np.multiply(a, b)
    return (np.any if terms.dtype == bool else np.sum)(terms, axis=-1)


@implements(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    b = operand_from(b)
    return SOLVE(a, b[:, None])[..., 0] if np.ndim(b) == 1 else SOLVE(a, b)


@implements(np.linalg.slogdet)
def _slogdet(a: Any) -> SlogdetResult:
    return SlogdetResult(*unpack(SLOGDET(a)))


@implements(np.linalg.det)
def _det(a: Any) -> Any:
    sign, logarithm = _slogdet(a)
    return sign * np.exp(logarithm)


@implements(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    if n < 0:
        return _matrix_power(INV(a), -n)
    if n < 2:
        return a if n else np.zeros_like(a) + np.eye(a.shape[-1], dtype=a.dtype)
    half = _matrix_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


@implements(np.kron)
def _kron(a: Any, b: Any) -> Any:
    a, b = operand_from(a), operand_from(b)
    rank = max(np.ndim(a), np.ndim(b))
    left, right = ((1,) * (rank - np.ndim(each)) + np.shape(each) for each in (a, b))
    spaced = np.reshape(a, [n for size in left for n in (size, 1)])
    product = spaced * np.reshape(b, [n for size in right for n in (1, size)])
    return product.reshape([m * n for m, n in zip(left, right, strict=True)])


_MATRIX_NORMS = {
    1: lambda x: np.max(np.sum(np.abs(x), 0)),
    2: lambda x: np.linalg.svdvals(x)[0],
    np.inf: lambda x: np.max(np.sum(np.abs(x), 1)),
    "nuc": lambda x: np.sum(np.linalg.svdvals(x)),
}


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    of_matrix = x.ndim > 1 if axis is None else np.size(axis) > 1
    if ord in (None, "fro") or (ord == 2 and not of_matrix):
        return np.sqrt(np.sum(np.square(x), axis, keepdims=keepdims))
    if of_matrix and x.ndim == 2 and axis is None and not keepdims and ord in _MATRIX_NORMS:
        return _MATRIX_NORMS[ord](x)
    if of_matrix or ord == 0:
        raise TapeError(f"np.linalg.norm(ord={ord!r}) of this shape is not supported on Actives.")
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(np.abs(x), axis, keepdims=keepdims)
    return np.sum(np.abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


RULES[np.linalg.inv] = lambda a: INV(a)
RULES[np.linalg.multi_dot] = lambda arrays: functools.reduce(np.dot, arrays)
RULES[np.outer] = lambda a, b: np.reshape(operand_from(a), (-1, 1)) * np.ravel(operand_from(b))
RULES[np.vdot] = lambda a, b: matmul(np.ravel(operand_from(a)), np.ravel(operand_from(b)))
