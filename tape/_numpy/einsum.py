"""np.einsum, as diagonals, sums and matrix products taken from left to right."""

from __future__ import annotations

import math
import string
from collections import Counter
from typing import Any

import numpy as np

from .._core.operands import operand_from
from .elementwise import is_boolean
from .linalg import MATMUL
from .registry import implements
from .views import untied

Labels = list[str]
_LETTERS = string.ascii_uppercase + string.ascii_lowercase


@implements(np.einsum)
def einsum(*arguments: Any, optimize: Any = False) -> Any:
    subscripts, arrays = _as_text(arguments)
    arrays = [operand_from(each) for each in arrays]
    # Let NumPy find any fault, on operands too small to cost anything.
    np.einsum(subscripts, *(np.ones([min(n, 1) for n in np.shape(each)]) for each in arrays))
    terms, output = _parse(subscripts.replace(" ", ""), [np.ndim(each) for each in arrays])
    is_summed = any(label not in output for term in terms for label in term)
    if is_summed and all(map(is_boolean, arrays)):  # NumPy's sum is then a logical or
        return einsum(subscripts, *(each * 1 for each in arrays)) != 0
    if not all(map(is_boolean, arrays)):  # two masks beside a float are counted
        arrays = [each * 1 if is_boolean(each) else each for each in arrays]
    sizes: dict[str, int] = {}
    for term, array in zip(terms, arrays, strict=True):
        for label, size in zip(term, np.shape(array), strict=True):
            (sizes[label],) = np.broadcast_shapes(sizes.get(label, 1), size)

    result: Any = None
    labels: Labels = []
    for number, (term, array) in enumerate(zip(terms, arrays, strict=True)):
        later = {*output, *(label for rest in terms[number + 1 :] for label in rest)}
        shape = tuple(sizes[label] for label in term)
        array, term = _diagonals(
            array if np.shape(array) == shape else np.broadcast_to(array, shape), term
        )
        array, term = _sum_out(array, term, later | set(labels))
        if result is None:
            result, labels = array, term
        else:
            result, labels = _contract(result, labels, array, term, later, sizes)
    result = np.transpose(result, [labels.index(label) for label in output])
    return result if len(arrays) == 1 else untied(result)  # of one, NumPy too gives a view


def _as_text(arguments: tuple[Any, ...]) -> tuple[str, list[Any]]:
    if isinstance(arguments[0], str):
        return arguments[0], list(arguments[1:])

    def spell(numbers: Any) -> str:
        return "".join("..." if each is Ellipsis else _LETTERS[each] for each in numbers)

    output = "->" + spell(arguments[-1]) if len(arguments) % 2 else ""
    return ",".join(map(spell, arguments[1::2])) + output, list(arguments[:-1:2])


def _parse(subscripts: str, ndims: list[int]) -> tuple[list[Labels], Labels]:
    left, arrow, right = subscripts.partition("->")
    texts = left.split(",")
    hidden = [ndim - len(text.replace("...", "")) for text, ndim in zip(texts, ndims, strict=True)]

    def labels(text: str, count: int) -> Labels:
        before, dots, after = text.partition("...")
        return [*before, *(str(axis) for axis in range(-count, 0) if dots), *after]

    if not arrow:
        counts = Counter(filter(str.isalpha, left))
        right = "..." + "".join(sorted(label for label, count in counts.items() if count == 1))
    return list(map(labels, texts, hidden)), labels(right, max(hidden))


def _diagonals(array: Any, term: Labels) -> tuple[Any, Labels]:
    for label in dict.fromkeys(term):
        while term.count(label) > 1:
            first = term.index(label)
            second = term.index(label, first + 1)
            array = np.diagonal(array, 0, first, second)
            term = [each for at, each in enumerate(term) if at not in (first, second)] + [label]
    return array, term


def _sum_out(array: Any, term: Labels, needed: set[str]) -> tuple[Any, Labels]:
    axes = tuple(axis for axis, label in enumerate(term) if label not in needed)
    return np.sum(array, axes) if axes else array, [label for label in term if label in needed]


def _contract(
    a: Any, a_labels: Labels, b: Any, b_labels: Labels, later: set[str], sizes: dict[str, int]
) -> tuple[Any, Labels]:
    batch = [label for label in a_labels if label in b_labels and label in later]
    summed = [label for label in a_labels if label in b_labels and label not in later]
    rows = [label for label in a_labels if label not in b_labels]
    columns = [label for label in b_labels if label not in a_labels]

    def grouped(array: Any, labels: Labels, *groups: Labels) -> Any:
        array = np.transpose(array, [labels.index(label) for group in groups for label in group])
        return np.reshape(array, [math.prod(sizes[label] for label in group) for group in groups])

    product = MATMUL(
        grouped(a, a_labels, batch, rows, summed), grouped(b, b_labels, batch, summed, columns)
    )
    labels = batch + rows + columns
    return np.reshape(product, [sizes[label] for label in labels]), labels
