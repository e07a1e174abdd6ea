"""Value and all Greeks at 100,000 paths, against the best variants of JAX and PyTorch."""

from functools import partial

import numpy as np
import pytest

from docs.examples import asian_option, basket_option, libor_swaption

from . import peer_models as models
from .agreement import check_digits, check_within_errors, means
from .jobs import PATHS, normals_of, price_example, price_swap, swap_inputs
from .peers import Jax, Torch
from .report import Figure, in_seconds
from .timing import seconds, wait_until_idle

CHECKED_PATHS = 500  # every block is a multiple of this
# Paths in a block: the best found for JAX, and those to try for PyTorch.
SWAP_BLOCKS = {
    5: (12_500, (25_000, 50_000)),
    20: (5_000, (10_000, 25_000)),
    40: (2_500, (10_000, 25_000)),
    125: (1_000, (5_000, 25_000)),
}
EXAMPLES = {
    "Basket, 10 assets": (
        basket_option,
        (models.prepare_basket, models.basket, (basket_option.ASSETS,)),
        (12_500, (25_000, 50_000)),
    ),
    "Asian, 5 assets, 24 dates": (
        asian_option,
        (models.prepare_asian, models.asian, (asian_option.DATES, asian_option.ASSETS)),
        (1_000, (10_000, 25_000)),
    ),
    "LIBOR swaption, 20 rates, 10 steps": (
        libor_swaption,
        (models.prepare_libor, models.libor, (libor_swaption.EXPIRY, libor_swaption.RATES - 1)),
        (2_000, (5_000, 10_000)),
    ),
}


def torch_variants(model, blocks, order="C"):
    return [
        *(Torch(*model, block, order=order) for block in blocks),
        Torch(*model, blocks[0], own_normals=True),
        Torch(*model, blocks[-1], own_normals=True, workers=1),
    ]


@pytest.fixture
def variants_of(pytestconfig):
    def variants(model, blocks):
        for_jax, for_torch = blocks
        found = [Jax(*model, for_jax, own_normals=own) for own in (False, True)]
        if pytestconfig.option.torch_compile:
            found.append(Torch(*model, min(*for_torch, 5_000), compiled=True))
        return found + torch_variants(model, for_torch)

    return variants


def best_of_each(variants, ours, inputs, as_ours=dict):
    """Check every variant against our answers, and return each library's fastest."""
    expected, on_few = ours(), ours(paths=CHECKED_PATHS)
    normals, timed = normals_of(variants[0].shape, CHECKED_PATHS), {}
    for peer in variants:
        if not peer.own_normals:  # on our normals it must give our digits
            found = as_ours(peer(inputs, np.tile(normals, peer.block // CHECKED_PATHS)))
            check_digits(found, means(on_few), type(peer).__name__)
        check_within_errors(as_ours(peer(inputs)), expected, type(peer).__name__)
        wait_until_idle()
        timed[partial(peer, inputs)] = min(seconds(partial(peer, inputs)) for _ in range(2))
    return {
        name: min((call for call in timed if isinstance(call.func, kind)), key=timed.get)
        for name, kind in (("JAX", Jax), ("PyTorch", Torch))
    }


def by_pair(found):
    """`credit` moves a pair's two entries together, and holds the diagonal."""
    matrix = found["correlation"]
    return found | {"correlation": (matrix + matrix.T) * (1 - np.eye(len(matrix)))}


def add_row(report, job, times):
    gain = Figure(min(times["JAX"], times["PyTorch"]) / times["tape"])
    title = "The paper's swap and the examples, whole call on every core"
    report.add(title, job, in_seconds(times) | {"Speed over the better peer": gain})


@pytest.mark.parametrize("names", SWAP_BLOCKS)
def test_swap(names, variants_of, race, report):
    inputs, blocks = swap_inputs(names), SWAP_BLOCKS[names]
    variants = variants_of((models.prepare_swap, models.swap, (names,)), blocks)
    variants += torch_variants((models.prepare_swap, models.sparse_swap, (names,)), blocks[1], "F")
    ours = partial(price_swap, inputs)
    sides = {"tape": ours} | best_of_each(variants, ours, inputs, by_pair)
    add_row(report, f"Swap, {names} names", race(sides))
    if names <= 20:  # where the fixed cost of a call weighs most
        paths = 10 * PATHS
        times = race({name: partial(side, paths=paths) for name, side in sides.items()})
        add_row(report, f"Swap, {names} names, {paths:,} paths", times)


@pytest.mark.parametrize("job", EXAMPLES)
def test_example(job, variants_of, race, report):
    example, model, blocks = EXAMPLES[job]
    ours = partial(price_example, example)
    times = race({"tape": ours} | best_of_each(variants_of(model, blocks), ours, example.INPUTS))
    add_row(report, job, times)
