"""JAX and PyTorch in float64: the value and gradient of a batched model, on every core.

Paths run in blocks, shared out among a Python thread for each core or left to the library's own
threads. The set-up is swept backward once, so peers are spared the errors of their Greeks.
"""

import types
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import torch

from .jobs import PATHS
from .timing import CORES, pin

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)  # so that it runs on the pinned thread
_THREADS = [ThreadPoolExecutor(1, initializer=pin, initargs=(core,)) for core in range(CORES)]


class Namespace(types.SimpleNamespace):
    """A library's functions, with those that the two spell differently given by keyword."""

    def __getattr__(self, name):
        return getattr(self.library, name)


JAX = Namespace(
    library=jnp,
    erfc=jax.lax.erfc,
    constant=jax.lax.stop_gradient,
    integer=lambda x: x.astype(jnp.int32),
)
TORCH = Namespace(library=torch, constant=torch.Tensor.detach, integer=torch.Tensor.long)


class Peer:
    """Draws NumPy's normals, laid out in `order`, unless told to make its `own_normals`."""

    def __init__(self, prepare, total, shape, block, own_normals=False, order="C", workers=CORES):
        self.prepare, self.total = partial(prepare, self.xp), partial(total, self.xp)
        self.shape, self.block, self.own_normals, self.order = shape, block, own_normals, order
        self.workers = min(workers, PATHS // block)
        assert PATHS % block == 0

    def __call__(self, inputs, normals=None, paths=PATHS):
        """The mean and its gradient by name, over all the paths or one block of `normals`."""
        prepared, pull_back = self.set_up(inputs)

        def share(worker):
            generator = np.random.Generator(np.random.SFC64(worker))
            numbers = range(worker, paths // self.block, self.workers)
            return self.add_up(prepared, self.draw(generator, numbers))

        if normals is not None:
            paths, shares = self.block, [self.add_up(prepared, [normals])]
        elif self.workers == 1:
            shares = [share(0)]
        else:
            running = [_THREADS[worker].submit(share, worker) for worker in range(self.workers)]
            shares = [each.result() for each in running]
        value, slopes = jax.tree.map(lambda *each: sum(map(np.asarray, each)), *shares)
        found = {"value": value} | pull_back(slopes)
        return {key: np.asarray(total) / paths for key, total in found.items()}

    def draw(self, generator, numbers):
        for _ in numbers:
            normals = np.empty((*self.shape, self.block), order=self.order)
            yield generator.standard_normal(out=normals)


class Jax(Peer):
    xp = JAX

    def __init__(self, *args, **options):
        super().__init__(*args, **options)

        def add(totals, p, z):
            if self.own_normals:
                z = jax.random.normal(jax.random.key(z), (*self.shape, self.block))
            return jax.tree.map(jnp.add, totals, jax.value_and_grad(self.total)(p, z))

        self._add = jax.jit(add)
        self._forward = jax.jit(self.prepare)
        self._backward = jax.jit(lambda p, bar: jax.vjp(self.prepare, p)[1](bar)[0])

    def set_up(self, inputs):
        return self._forward(inputs), partial(self._backward, inputs)

    def draw(self, generator, numbers):
        return numbers if self.own_normals else super().draw(generator, numbers)

    def add_up(self, prepared, blocks):
        totals = jax.tree.map(lambda x: np.zeros(np.shape(x)), (0.0, prepared))
        for z in blocks:
            totals = jax.block_until_ready(self._add(totals, prepared, z))
        return totals


class Torch(Peer):
    xp = TORCH

    def __init__(self, *args, compiled=False, **options):
        super().__init__(*args, **options)
        if compiled:
            torch.compiler.reset()  # it refuses to compile one function for many shapes
            self.total = torch.compile(self.total, dynamic=False, fullgraph=True)

    def _share_the_cores(self):
        if torch.get_num_threads() != CORES // self.workers:  # a setting of the calling thread
            torch.set_num_threads(CORES // self.workers)

    def set_up(self, inputs):
        self._share_the_cores()
        given = {key: torch.tensor(x, dtype=float, requires_grad=True) for key, x in inputs.items()}
        prepared = self.prepare(given)

        def pull_back(slopes):
            seeds = [torch.as_tensor(slopes[key]) for key in prepared]
            found = torch.autograd.grad([*prepared.values()], [*given.values()], seeds)
            return dict(zip(given, found, strict=True))

        return prepared, pull_back

    def draw(self, generator, numbers):
        if not self.own_normals:
            return super().draw(generator, numbers)
        # The inverse of Φ is vectorised in float64, where torch.randn is not.
        shape = (*self.shape, self.block)
        uniforms = (torch.from_numpy(generator.uniform(-1, 1, shape)) for _ in numbers)
        return (each.erfinv_().mul_(2**0.5) for each in uniforms)

    def add_up(self, prepared, blocks):
        self._share_the_cores()
        p, value = {key: x.detach().requires_grad_() for key, x in prepared.items()}, 0.0
        for z in blocks:
            total = self.total(p, torch.as_tensor(z))
            total.backward()
            value += total.item()
        return value, {key: x.grad for key, x in p.items()}
