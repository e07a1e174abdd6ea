"""`eigh` and `pinv`, which have no derivative where eigenvalues repeat or the rank changes.

Such a matrix is harmless if the result ignores the eigenvalues concerned, or if no input can move
the matrix off that set: the smallest eigenvalue of a flat correlation matrix is 1 - ρ. So the
refusal comes only in a sweep, when an adjoint arrives that has no answer.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .._core import sweep
from .._core.active import Active, plain, position_of
from .._core.body import Body
from .._core.errors import TapeError
from .._core.operation import CAPTURE, INPUT, REQUIRE, STOP_GRADIENT, Operation, unpack
from .._core.recording import Node, Recording
from .elementwise import add_up, chain
from .linalg import chain_matmul, transposed
from .registry import RULES, implements

# A derivative of order k divides rounding errors by a gap to the power k. It keeps about seven
# digits while that power of the gap, relative to the largest eigenvalue, is above this.
_LEAST_GAP = 1e-9
_USE_MATRIX_FUNCTION = (
    "For a square root, clipping or any other function of the eigenvalues, use "
    "tape.matrix_function(matrix, f), which works there."
)
_NO_VECTORS = (
    "The eigenvectors of np.linalg.eigh and the vectors of svd have no derivative where their "
    "values repeat, or nearly so, "
    f"as those of a flat correlation matrix do. {_USE_MATRIX_FUNCTION}"
)
_NO_VALUES = (
    "A repeated, or nearly repeated, eigenvalue has no derivative of its own in an input that "
    "would split it. Only a result that treats its copies alike has one. "
    f"{_USE_MATRIX_FUNCTION}"
)
_NO_PINV = (
    "np.linalg.pinv has no derivative where an input would raise the matrix's rank, or where "
    "rcond drops more than rounding. Remove the dependent columns, or add a ridge and use "
    "np.linalg.solve."
)
_REFUSALS = {_NO_VECTORS, _NO_VALUES, _NO_PINV}  # and any other that `refuse_where` has used
_is_checked = ContextVar("is_checked", default=False)  # see `checks_tangents`


def refuse_where(fault: Any, message: str) -> None:
    _REFUSALS.add(message)
    REQUIRE(np.logical_not(np.any(fault)), error=TapeError, message=message)


def largest(matrix: Any) -> Any:
    return np.max(np.abs(matrix), axis=(-2, -1), keepdims=True, initial=0.0)


def generic(shape: tuple[int, ...]) -> Any:
    """Weights with no pattern that a real problem could cancel."""
    return 1.0 + np.sin(np.arange(1.0, np.prod(shape) + 1) ** 2).reshape(shape) / 2


def _can_move(matrix: Active, probe: Any) -> Any:
    """Whether any input of the tape moves `sum(probe * matrix)`, by more than rounding."""
    recording, position = matrix._recording, position_of(matrix)
    inputs = [at for at, node in enumerate(recording.nodes) if node.operation in (INPUT, CAPTURE)]
    try:
        found, usual = (
            sweep.backward(recording, [(position, seed)], inputs, recorded=recording.replayed)
            for seed in (probe, generic(matrix.shape))
        )
    except TapeError:  # outside code with no adjoint, which may move it anywhere
        return True
    moves = [
        ~np.all(np.abs(STOP_GRADIENT(found[at])) <= 1e-10 * np.abs(STOP_GRADIENT(usual[at])).max())
        for at in inputs
        if found[at] is not None and usual[at] is not None
    ]
    return np.any(np.stack(moves)) if moves else False


def fixed(value: Any) -> Any:
    """A value with no derivative: Active only if a replay must work it out again."""
    is_replayed = isinstance(value, Active) and value._recording.replayed
    return STOP_GRADIENT(value) if is_replayed else plain(value)


def _gaps(values: Any) -> Any:
    return values[..., None, :] - values[..., :, None]


def too_near(values: Any, order: int) -> Any:
    """Which pairs of eigenvalues are too near for a derivative of this order."""
    values = fixed(values)
    limit = _LEAST_GAP ** (1 / order) * largest(values[..., None])
    return (np.abs(_gaps(values)) <= limit) & ~np.eye(values.shape[-1], dtype=bool)


def _inverse_gaps(values: Any, power: int) -> Any:
    """(w[j] - w[i]) ** -power off the diagonal, and 0 on it.

    The column of a repeated eigenvalue is NaN, which the chain rule drops if it is not used.
    """
    identity = np.eye(values.shape[-1])
    is_repeated = np.any(too_near(values, power), axis=-2, keepdims=True)
    gaps = np.where(is_repeated, np.nan, _gaps(values) + identity)
    return (1.0 - identity) / gaps**power


def times_inverse_gaps(bar: Any, values: Any, power: int) -> Any:
    is_repeated = np.any(too_near(values, power), axis=-2, keepdims=True)
    refuse_where(is_repeated & (fixed(bar) != 0), _NO_VECTORS)
    return chain(bar, INVERSE_GAPS(values, power=power))


def _vjp_inverse_gaps(
    bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool], power: int
) -> tuple[Any]:
    off_diagonal = chain(bar, 1.0 - np.eye(y.shape[-1]))
    shares = power * times_inverse_gaps(off_diagonal, operands[0], power + 1)
    return (np.sum(shares, axis=-1) - np.sum(shares, axis=-2),)


# One operation, so that each further derivative knows its order.
INVERSE_GAPS: Operation = Operation(
    "inverse_gaps",
    _inverse_gaps,
    _vjp_inverse_gaps,
    lambda tangents, y, operands, power: chain(
        -power * _gaps(tangents[0]), INVERSE_GAPS(operands[0], power=power + 1)
    ),
    expand=_inverse_gaps,
)


def _vjp_eigh(
    bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool], **_: str
) -> tuple[Any]:
    (values_bar, vectors_bar), (values, vectors) = bar, y
    inner = []
    if values_bar is not None:
        inner.append(chain(values_bar[..., None, :], np.eye(values.shape[-1])))
    if vectors_bar is not None:
        turn_bar = chain_matmul(transposed(vectors), vectors_bar)
        inner.append(times_inverse_gaps(turn_bar, values, 1))
    return (chain_matmul(chain_matmul(vectors, add_up(inner)), transposed(vectors)),)


def _jvp_eigh(
    tangents: Sequence[Any], y: Any, operands: Sequence[Any], **_: str
) -> tuple[Any, Any]:
    values, vectors = y
    rotated = chain_matmul(chain_matmul(transposed(vectors), tangents[0]), vectors)
    turn = chain(rotated, INVERSE_GAPS(values, power=1))
    return np.diagonal(rotated, 0, -2, -1), chain_matmul(vectors, turn)


EIGH = Operation(
    "eigh",
    lambda a, triangle: tuple(np.linalg.eigh(a, triangle)),
    _vjp_eigh,
    _jvp_eigh,
    takes_blocks=True,
    may_raise=True,
)


def _vjp_eigenvalues(
    bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]
) -> tuple[Any, None]:
    """Eigenvalues that can split have a derivative only if their adjoints are equal."""
    values, can_split = operands
    weights = fixed(bar)
    sizes = np.abs(weights[..., None, :]) + np.abs(weights[..., :, None])
    differ = np.abs(_gaps(weights)) > 1e-6 * sizes + 1e-12 * largest(sizes)
    refuse_where(too_near(values, 1) & differ & can_split, _NO_VALUES)
    return bar, None


def _checked(name: str, vjp: Callable[..., Any], is_doubtful: Callable[..., Any]) -> Operation:
    """The identity in its first operand, whose derivative may not exist where it `is_doubtful`."""

    def jvp(tangents: Sequence[Any], y: Any, operands: Sequence[Any]) -> Any:
        if tangents[0] is None or _is_checked.get():
            return tangents[0]
        return chain(tangents[0], np.where(is_doubtful(*operands), np.nan, 1.0))

    return Operation(name, lambda x, flag: x, vjp, jvp, expand=lambda x, flag: x)


EIGENVALUES = _checked(
    "eigenvalues",
    _vjp_eigenvalues,
    lambda values, can_split: np.any(too_near(values, 1), axis=-1) & can_split,
)


class EighResult(NamedTuple):
    eigenvalues: Any
    eigenvectors: Any


@implements(np.linalg.eigh)
def _eigh(a: Any, UPLO: str = "L") -> EighResult:
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError(f"eigh needs a square matrix, but got shape {a.shape}.")
    lower = np.tri(a.shape[-1], dtype=bool)  # NumPy reads one triangle only
    a = np.where(lower if UPLO.upper() == "L" else lower.T, a, transposed(a))
    values, vectors = unpack(EIGH(a, triangle=UPLO))
    can_split = True
    if too_near(plain(values), 1).any():
        # Equal eigenvalues stay so if, between their vectors, the change is a multiple of I.
        weights = too_near(values, 1) * generic(a.shape)
        excess = np.sum(weights, axis=-1) - np.sum(weights, axis=-2)
        inner = weights + excess[..., None] * np.eye(a.shape[-1])
        can_split = _can_move(a, fixed(vectors) @ inner @ transposed(fixed(vectors)))
    return EighResult(EIGENVALUES(values, can_split), vectors)


RULES[np.linalg.eigvalsh] = lambda a, UPLO="L": _eigh(a, UPLO).eigenvalues


def _vjp_pinv(
    bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool], **_: float | None
) -> tuple[Any]:
    a, yt, bar_t = operands[0], transposed(y), transposed(bar)
    left, right = bar_t @ (y @ yt), (yt @ y) @ bar_t
    return (left - a @ (y @ left) + right - right @ (y @ a) - yt @ (bar @ yt),)


def _jvp_pinv(tangents: Sequence[Any], y: Any, operands: Sequence[Any], **_: float | None) -> Any:
    a, yt, tangent_t = operands[0], transposed(y), transposed(tangents[0])
    left, right = (y @ yt) @ tangent_t, (tangent_t @ yt) @ y
    return left - (left @ a) @ y + right - (y @ a) @ right - (y @ tangents[0]) @ y


# Golub and Pereyra's derivative, which holds wherever the rank stays the same.
PINV = Operation(
    "pinv",
    lambda a, rcond: np.linalg.pinv(a, rcond),
    _vjp_pinv,
    _jvp_pinv,
    takes_blocks=True,
    may_raise=True,
)


def _vjp_same_rank(
    bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]
) -> tuple[Any, None]:
    refuse_where(operands[1] & (fixed(bar) != 0), _NO_PINV)
    return bar, None


SAME_RANK = _checked("same_rank", _vjp_same_rank, lambda inverse, is_unsafe: is_unsafe)


@implements(np.linalg.pinv)
def _pinv(a: Any, rcond: float | None = None) -> Any:
    result = PINV(a, rcond=rcond)
    matrix, inverse = fixed(a), fixed(result)
    rank = np.sum(matrix * transposed(inverse), axis=(-2, -1), keepdims=True)
    is_unsafe = rank < min(a.shape[-2:]) - 0.5
    if np.any(plain(is_unsafe)):
        dropped = largest(matrix - matrix @ (inverse @ matrix)) * largest(inverse)
        rounding = 1e-14 * (largest(matrix) * largest(inverse)) ** 2
        # The rank rises with any change that lies outside both the rows' and the columns' span.
        probe = generic(a.shape)
        probe = probe - matrix @ (inverse @ probe)
        probe = (probe - probe @ (inverse @ matrix)) * is_unsafe
        is_unsafe = is_unsafe & ((dropped > 1e-7 + rounding) | _can_move(a, probe))
    elif not isinstance(is_unsafe, Active):
        return result
    return SAME_RANK(result, is_unsafe)


def doubtful_nodes(recording: Recording, start: int = 0) -> list[int]:
    """The nodes from `start` on whose tangents may not exist, or that hold such a one in a body."""
    bodies: dict[Body, bool] = {}

    def is_doubtful(node: Node, has_value: bool) -> bool:
        operation, value, _, params, _ = node
        if operation.name == "svd":
            return True
        if operation is EIGH:
            return not has_value or too_near(value[0], 3).any()
        body = params.get("body")
        if isinstance(body, Body) and body not in bodies:
            bodies[body] = any(is_doubtful(each, False) for each in body.nodes)
        return operation is SAME_RANK or (isinstance(body, Body) and bodies[body])

    nodes = enumerate(recording.nodes[start:], start)
    return [at for at, node in nodes if is_doubtful(node, not recording.replayed)]


def is_degenerate(nodes: Sequence[Node]) -> bool:
    """Whether their own inputs could split a repeated eigenvalue among these, or raise a rank."""
    return any(
        operation in (EIGENVALUES, SAME_RANK)
        and type(at := operands[1]) is int
        and np.any(nodes[at].value)
        for operation, _, operands, _, _ in nodes
    )


def checks_tangents(sweep_backward: Callable[[], object]) -> bool:
    """A forward sweep cannot tell which tangents will be used, so a backward one refuses for it.

    The answer is False if outside code with no adjoint stands in its way.
    """
    try:
        sweep_backward()
    except TapeError as error:
        if str(error) in _REFUSALS:
            raise
        return False
    return True


@contextlib.contextmanager
def trusting_tangents(is_checked: bool) -> Iterator[None]:
    """Unless they have been checked, tangents that may not exist are NaN."""
    token = _is_checked.set(is_checked)
    try:
        yield
    finally:
        _is_checked.reset(token)
