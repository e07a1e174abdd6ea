"""The integrated estimator: each name's own noise is integrated out exactly.

Reading order: `factors` splits the correlation; `kernel` is the recursion over names, given the
common factors; `law` averages it over points; `timegrid` and `valuation` turn that into legs and
Greeks on the tape; `quadrature` and `sampling` choose the points, which `grids` and
`draws` make.
"""

from .estimator import integrated

__all__ = ["integrated"]
