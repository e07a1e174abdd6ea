"""The integrated estimator: given the common factors, each name's own noise is integrated exactly.

Any contract shares these: `factors` splits the correlation, and `copula` gives each name's distance
to default at a point of the factors. `timegrid` and `valuation` put the curves on the tape.
`quadrature` and `sampling` choose the points, and `estimator` chooses between them. `thin` widens
the errors of the Greeks that few sampled points carry.

A contract adds an `Integrand`. That of the nth-to-default swap is in `nth_default`, and its kernel
in `recursion`. That of the tranche is in `tranche`, and its kernel in `loss_recursion`, over the
levels of loss in `ladder`; `lattices` refines those where they are not exact. `tape.native` draws
the points, runs the kernel, and records it as one node.
"""

from ..problem import Outcome, Problem, Settings
from . import estimator
from .lattices import on_lattices

__all__ = ["integrated"]


def integrated(problem: Problem, settings: Settings) -> Outcome:
    if problem.layer is None:
        return estimator.integrated(problem, settings)
    return on_lattices(estimator.integrated, problem, settings)
