"""A job in one of its forms, as the whole public call that a user would make."""

from collections.abc import Callable
from functools import partial

import tape

from ..jobs import Estimates, read_estimates
from .kinds import Job, MonteCarlo, Named


def simulation(job: MonteCarlo, form: str, greeks: bool = True) -> Callable[[int], Estimates]:
    """A function of the number of paths, on one thread. Only `scan` keeps its recording."""
    payoff, model = getattr(job, form), {"normals": job.normals, "prepare": job.prepare}
    if form == "scan":
        run = tape.Simulation(payoff, **model).run
    else:
        run = partial(tape.simulate, payoff, **model)
    options = {"greeks": "adjoint" if greeks else None, "threads": 1, "check_jumps": False}
    return lambda paths: read_estimates(run(job.inputs, paths=paths, **options), job.inputs)


def compiled(job: Job, form: str) -> Callable[[Named], tuple[float, Named]]:
    """The value and its Greeks, as a function of the inputs."""
    return tape.compile(tape.value_and_grad(getattr(job, form)))
