"""A job in jitted float64 JAX. Its time includes random numbers, and it computes no errors."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .kinds import Array, Floats, Job, MonteCarlo, Named

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)  # It then runs on the calling thread.


def recomputing_scan(step: Callable[..., Array], *arguments: Array, **options: int) -> Array:
    """JAX is mostly faster if the way back recomputes a step than if it stores its workings."""
    return lax.scan(jax.checkpoint(step, prevent_cse=False), *arguments, **options)


def cumsum(x: Array, group: int = 16) -> Array:
    """Sums down the rows by matrix products, within groups and then across. XLA's own is slower."""
    padded = jnp.pad(x, ((0, -len(x) % group), (0, 0)))
    within = np.tri(group) @ padded.reshape(-1, group, x.shape[1])
    before = np.tri(len(within), k=-1) @ within[:, -1]
    return (within + before[:, None]).reshape(padded.shape)[: len(x)]


def compiled(job: Job) -> Callable[[Named], tuple[float, Named]]:
    price = jax.jit(jax.value_and_grad(job.in_jax))
    return lambda inputs: jax.block_until_ready(price(inputs))


class Simulation:
    """Runs the paths in blocks, on NumPy's normals, which are faster than JAX's own."""

    def __init__(self, job: MonteCarlo) -> None:
        self.job, self.inputs = job, jax.device_put(job.inputs)
        prepare = partial(job.prepare, xp=jnp)
        if job.forward_passes:
            self._set_up, self._pull_back = dict, lambda _, slopes: slopes
            on_block = partial(_forward, lambda p, z: job.in_jax(prepare(p), z), job.forward_passes)
        else:  # The set-up is run and swept once, outside the loop over blocks.
            self._set_up = jax.jit(prepare)
            self._pull_back = jax.jit(lambda p, slopes: jax.vjp(prepare, p)[1](slopes)[0])
            on_block = jax.value_and_grad(job.in_jax)
        self._on_block = jax.jit(on_block)
        self._add = jax.jit(partial(jax.tree.map, jnp.add), donate_argnums=0)
        self._normals = _aligned((*job.normals, job.block))

    def __call__(self, paths: int, normals: Floats | None = None) -> dict[str, Floats]:
        """The mean and its Greeks. `normals` for one block take the place of fresh ones."""
        generator = np.random.Generator(np.random.SFC64(0))
        shared, total = self._set_up(self.inputs), None
        blocks = -(-paths // self.job.block)
        for _ in range(blocks):
            z = generator.standard_normal(out=self._normals) if normals is None else normals
            found = jax.block_until_ready(self._on_block(shared, z))
            total = found if total is None else self._add(total, found)
        value, slopes = total
        sums = {"value": value} | self._pull_back(self.inputs, slopes)
        return {key: np.asarray(each) / (blocks * self.job.block) for key, each in sums.items()}

    def errors(self, paths: int) -> dict[str, Floats]:
        """The standard errors of that call, from the scatter of its blocks, which are run again."""
        generator, count = np.random.Generator(np.random.SFC64(0)), -(-paths // self.job.block)
        draws = (generator.standard_normal(out=self._normals) for _ in range(count))
        blocks = [self(self.job.block, z) for z in draws]
        return {key: np.std([x[key] for x in blocks], 0, ddof=1) / count**0.5 for key in blocks[0]}


def _forward(
    f: Callable[[Named, Array], Array], passes: Sequence[Sequence[str]], p: Named, z: Array
) -> tuple[Array, Named]:
    slopes = {}
    for keys in passes:
        twice = jax.jacfwd(lambda moved: (f(p | moved, z),) * 2, has_aux=True)
        some, value = twice({key: p[key] for key in keys})
        slopes |= some
    return value, slopes


def _aligned(shape: tuple[int, ...]) -> Floats:
    """JAX copies an array unless it starts on a multiple of 64 bytes."""
    size = int(np.prod(shape))
    spare = np.empty(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)
