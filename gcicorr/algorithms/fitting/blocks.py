"""A fit of many blocks of data, such as images, that share some parameters and have others to themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.fitting.equations import Marginalised, NormalEquations, inverse_sigma
from gcicorr.algorithms.fitting.evidence import Group, update_prior
from gcicorr.algorithms.fitting.fits import reweigh
from gcicorr.algorithms.fitting.gaussian import Posterior, Prior
from gcicorr.algorithms.fitting.robust import Loss


@dataclass(frozen=True, eq=False)
class Block:
    """Data that obey ``data = design @ shared[places] + nuisance @ own + noise``.

    Attributes
    ----------
    design, nuisance : ndarray, shapes (rows, m) and (rows, k)
    data, sigma : shape (rows,)
    prior, groups
        The prior of the block's own parameters, and those of them whose width the block learns for itself.
    places : ndarray of int, shape (m,), optional
        Where its shared parameters are among all. By default it has all.
    first_residual : ndarray, shape (rows,), optional
        As in `fit_linear`.
    """

    design: np.ndarray
    nuisance: np.ndarray
    data: np.ndarray
    sigma: ArrayLike
    prior: Prior
    groups: Sequence[Group] = ()
    places: np.ndarray | None = None
    first_residual: np.ndarray | None = None


class BlockFit(NamedTuple):
    """One block's part of a fit.

    Attributes
    ----------
    mean, covariance : ndarray, shapes (k,) and (k, k)
        Its own parameters. The covariance includes what they inherit from the shared ones.
    prior
        Theirs, as it was learnt.
    residual, misfit, weights, scale
        As in `Fit`.
    """

    mean: np.ndarray
    covariance: np.ndarray
    prior: Prior
    residual: np.ndarray
    misfit: np.ndarray
    weights: np.ndarray
    scale: float


def fit_blocks(
    blocks: Sequence[Block],
    prior: Prior,
    *,
    loss: Loss | None = None,
    groups: Sequence[Group] = (),
    iterations: int = 5,
    penalty: NormalEquations | None = None,
) -> tuple[Posterior, list[BlockFit]]:
    """Fit the shared parameters, with each block's own integrated out. Time grows as the number of blocks.

    Parameters
    ----------
    prior, groups
        As in `fit_linear`, for the shared parameters. The prior's sigma must have shape (n,).
    loss, iterations
        As in `fit_linear`. Each block gets its own scale.
    penalty
        Further equations of the shared parameters, such as a smoothness prior.

    Returns
    -------
    shared : Posterior
    own : list of BlockFit
    """
    states = [_State(block, loss) for block in blocks]
    is_iterative = loss or groups or any(block.groups for block in blocks)
    for _ in range(max(iterations, 1) if is_iterative else 1):
        total = NormalEquations.zeros(np.size(prior.sigma))
        if penalty is not None:
            total += penalty
        for state in states:
            state.add_to(total)
        shared = total.solve(prior)
        own = [state.update(shared) for state in states]
        prior = update_prior(prior, shared, groups)
    return shared, own


class _State:
    """A block between iterations. It keeps no matrix of all shared parameters, to spare memory."""

    def __init__(self, block: Block, loss: Loss | None) -> None:
        self.block, self.loss, self.prior = block, loss, block.prior
        self.places = slice(None) if block.places is None else block.places
        self.inverse = inverse_sigma(block.data, block.sigma)
        self.misfit = None if block.first_residual is None else self._over_sigma(block.first_residual)

    def _over_sigma(self, residual: np.ndarray) -> np.ndarray:
        return residual * np.where(self.inverse > 0, self.inverse, np.nan)

    def add_to(self, total: NormalEquations) -> None:
        """Add the block's equations of the shared parameters."""
        block = self.block
        self.weights, self.scale = reweigh(self.loss, self.misfit, self.inverse)
        design = np.hstack([block.design, block.nuisance])
        equations = NormalEquations.from_design(design, block.data, block.sigma, self.weights / self.scale**2)
        reduced = equations.marginalise(slice(block.design.shape[1], None), self.prior)
        total.add_at(self.places, reduced)
        self.reduced = Marginalised(np.empty(0), np.empty(0), own=reduced.own, coupling=reduced.coupling)

    def update(self, shared: Posterior) -> BlockFit:
        """Recover the block's own parameters, and prepare the next iteration."""
        block, places, prior = self.block, self.places, self.reduced.own.prior
        own = self.reduced.recover(shared.mean[places], shared.covariance[places][:, places])
        residual = block.data - block.design @ shared.mean[places] - block.nuisance @ own.mean
        self.misfit, self.prior = self._over_sigma(residual), update_prior(prior, own, block.groups)
        return BlockFit(*own, prior, residual, self.misfit, self.weights, float(self.scale))
