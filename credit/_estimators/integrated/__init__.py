"""The integrated estimator: given the common factors, each name's own noise is integrated exactly.

Any contract shares these: `factors` splits the correlation, and `copula` gives each name's distance
to default at a point of the factors. `timegrid` and `valuation` put the curves on the tape.
`quadrature` and `sampling` choose the points, and `estimator` chooses between them.

A contract adds an `Integrand`. That of the nth-to-default swap is in `nth_default`, and its kernel
in `recursion`. `tape.native` draws the points, runs the kernel, and records it as one node.
"""

from .estimator import integrated

__all__ = ["integrated"]
