"""NumPy's draws from a multivariate normal law, for a mean and a covariance that are Actives."""

from __future__ import annotations

from typing import Any

import numpy as np


def correlated_normals(source: Any, mean: Any, cov: Any, size: Any, method: str = "svd") -> Any:
    if method == "cholesky":
        factor = np.linalg.cholesky(cov).T
    elif method == "eigh":
        values, vectors = np.linalg.eigh(cov)
        factor = (vectors * np.sqrt(abs(values))).T
    else:
        left, values, right = np.linalg.svd(cov)
        is_modern = isinstance(source, np.random.Generator)
        factor = np.sqrt(values)[:, None] * (left.T if is_modern else right)
    shape = () if size is None else np.atleast_1d(size).tolist()
    return mean + source.standard_normal((*shape, len(mean))) @ factor
