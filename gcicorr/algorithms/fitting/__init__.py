"""The linear Gaussian solver that every fit uses.

A fit is a design, a prior and one call::

    fit = fit_linear(design, data, sigma, Prior([100.0, 1.0, 1.0]), loss=huber(3))
    fit.mean, fit.covariance, fit.residual, fit.weights

`fit_linear`, `fit_nonlinear` and `fit_blocks` are whole fits. A fit with a loop of its own is built from
their parts: `NormalEquations`, a `Loss` and `update_prior`.
"""

from gcicorr.algorithms.fitting.blocks import Block, BlockFit, fit_blocks
from gcicorr.algorithms.fitting.equations import Marginalised, NormalEquations
from gcicorr.algorithms.fitting.evidence import (
    Group,
    average_models,
    evidence_width,
    maximise_evidence,
    update_prior,
)
from gcicorr.algorithms.fitting.fits import Fit, fit_linear, fit_nonlinear
from gcicorr.algorithms.fitting.gaussian import FLAT, Estimate, Posterior, Prior
from gcicorr.algorithms.fitting.jackknife import shift_without
from gcicorr.algorithms.fitting.robust import (
    Loss,
    capped,
    cauchy,
    clip,
    geman_mcclure,
    huber,
    student_t,
    tukey,
)

__all__ = [
    "FLAT",
    "Block",
    "BlockFit",
    "Estimate",
    "Fit",
    "Group",
    "Loss",
    "Marginalised",
    "NormalEquations",
    "Posterior",
    "Prior",
    "average_models",
    "capped",
    "cauchy",
    "clip",
    "evidence_width",
    "fit_blocks",
    "fit_linear",
    "fit_nonlinear",
    "geman_mcclure",
    "huber",
    "maximise_evidence",
    "shift_without",
    "student_t",
    "tukey",
    "update_prior",
]
