"""Adjoint differentiation of NumPy code, with native Monte Carlo replay."""

from . import _numpy as _numpy
from ._checkpoints.builtin import cholesky, matvec, norm_cdf, norm_ppf
from ._checkpoints.decorator import checkpoint
from ._checkpoints.marginals import inverse_marginal
from ._checkpoints.root import root
from ._checkpoints.smoothing import smooth_step, stop_gradient
from ._core.active import Active
from ._core.errors import JumpWarning, TapeError
from ._estimate import Estimate
from ._inspect.nodes import label
from ._numpy.matrix_function import matrix_function
from ._numpy.student import chi2_ppf, t_cdf, t_ppf
from ._replay.compile import compile
from ._scan.scan import scan
from ._simulate.run import Run
from ._simulate.simulation import Simulation, simulate
from ._tape import Tape
from ._transforms import check_grad, grad, hessian, jacobian, jvp, value_and_grad, vjp

__all__ = [
    "Active",
    "Estimate",
    "JumpWarning",
    "Run",
    "Simulation",
    "Tape",
    "TapeError",
    "check_grad",
    "checkpoint",
    "chi2_ppf",
    "cholesky",
    "compile",
    "grad",
    "hessian",
    "inverse_marginal",
    "jacobian",
    "jvp",
    "label",
    "matrix_function",
    "matvec",
    "norm_cdf",
    "norm_ppf",
    "root",
    "scan",
    "simulate",
    "smooth_step",
    "stop_gradient",
    "t_cdf",
    "t_ppf",
    "value_and_grad",
    "vjp",
]
