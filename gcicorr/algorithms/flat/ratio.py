"""NFI's flat field from the ratio of its images to WFI's, and what no flat field explains of that ratio.

NFI's whole field lies in the middle fifth of WFI's, where WFI's response is nearly even. So a pattern in the
ratio is NFI's own, once the errors of the pointing and of the PSF are allowed for.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.fitting import Block, Estimate, Group, Prior, capped, fit_blocks, fit_linear
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.algorithms.flat.response import (
    FIELD_RADIUS,
    MIN_WIDTH_FOR_ERRORS,
    QUIET_WEIGHT,
    QUIET_WIDTH,
    response_terms,
    term_sizes,
)
from gcicorr.algorithms.scene.cells import PolarGrid, harmonics
from gcicorr.algorithms.scene.channel_ratio import ratio_terms
from gcicorr.priors.instrument import InstrumentPriors

_MIN_CELLS = 40
"""A pair with fewer of its 144 cells cannot tell its own unknowns from the flat field."""

_FLAT, _PSF = slice(8), slice(10, None)
"""The flat field and the PSF among the shared unknowns. Between them is the bias of the pointing."""


class PairCells(NamedTuple):
    """NFI over WFI in one pair of frames.

    Attributes
    ----------
    ratio : ndarray, shape (rings, sectors)
        NaN where unknown.
    signal : ndarray, shape (rings,)
        The mean brightness of each ring, in any unit.
    distance, pixel
        The distance to Earth, and the side of the coarser pixel there, in Earth radii.
    stray_light
        The fraction of its mean ratio that is due to stray light.
    """

    ratio: np.ndarray
    signal: np.ndarray
    distance: float
    pixel: float
    stray_light: float = 0.0

    @property
    def is_usable(self) -> bool:
        """Whether it has enough cells, and a known geometry."""
        count = ((self.ratio > 0) & (self.signal[:, None] > 0)).sum()
        return bool(count >= _MIN_CELLS and np.isfinite(self.distance + self.pixel))


class RatioFlat(NamedTuple):
    """NFI's flat field over WFI's.

    Attributes
    ----------
    coefficients, covariance : ndarray, shapes (8,) and (8, 8)
        The coefficients of `response_terms` over NFI's field.
    to_axis
        The factor that turns the mean ratio of NFI over WFI into that on the optical axes.
    misfit : ndarray, shape (rings,)
        The largest fraction by which the cameras usually differ in part of each ring, once the flat field is
        allowed for. It is 0 where noise and the PSFs' errors can explain that.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    to_axis: float
    misfit: np.ndarray

    def of_nfi(self, wfi: Estimate) -> Estimate:
        """Return NFI's own flat field, given the coefficients of WFI's and their covariance."""
        shrink = _wfi_to_nfi()
        return Estimate(
            self.coefficients + shrink @ wfi.mean, self.covariance + shrink @ wfi.covariance @ shrink.T
        )


@cache
def _wfi_to_nfi() -> np.ndarray:
    """Return the (8, 8) matrix that takes a flat's coefficients over WFI's field to those over NFI's."""
    east, north = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 5)] * 2), (2, -1))  # The fit is exact.
    scale = FIELD_RADIUS["NFI"] / FIELD_RADIUS["WFI"]
    return fit_linear(response_terms(east, north), response_terms(scale * east, scale * north).T).mean.T


def fit_ratio_flat(
    pairs: Sequence[PairCells], grid: PolarGrid, priors: InstrumentPriors
) -> tuple[RatioFlat, np.ndarray]:
    """Fit NFI's flat field over WFI's to usable pairs of frames, by robust least squares.

    Returns
    -------
    flat : RatioFlat
    own_misfit : ndarray, shape (pairs, rings)
        Like `RatioFlat.misfit`, for how each pair differs from the usual one.
    """
    blocks, sizes = [_block(pair, grid, priors) for pair in pairs], term_sizes(priors)
    widths = np.ones(blocks[0].design.shape[1])
    groups = [Group(_FLAT, expected=QUIET_WIDTH, weight=QUIET_WEIGHT)]
    shared, own = fit_blocks(blocks, Prior(widths), loss=capped(3), groups=groups)
    widths[_FLAT] = np.maximum(np.asarray(shared.prior.sigma)[_FLAT], MIN_WIDTH_FOR_ERRORS)
    weighted = [
        replace(block, sigma=priors.cell_error * fit.scale / np.sqrt(fit.weights + 1e-30))
        for block, fit in zip(blocks, own, strict=True)
    ]
    covariance = fit_blocks(weighted, Prior(widths))[0].covariance[_FLAT, _FLAT] * np.outer(sizes, sizes)
    # The measured ratio is a mean over the cells, so it holds the mean of the flat field.
    excess = [
        np.average(
            block.design[:, _FLAT] @ shared.mean[_FLAT],
            weights=np.nan_to_num(np.repeat(grid.radii * pair.signal, grid.sectors))
            * np.isfinite(block.data),
        )
        for pair, block in zip(pairs, blocks, strict=True)
    ]

    residuals = np.ma.masked_invalid([fit.residual.reshape(grid.shape) for fit in own])
    usual = np.ma.median(residuals, axis=0).filled(np.nan)
    psf_terms = np.nan_to_num(blocks[0].design[:, _PSF]).T.reshape(-1, *grid.shape)
    unexplained = usual + np.tensordot(shared.mean[_PSF], psf_terms, 1)
    misfit = _significant(unexplained, usual, psf_terms, priors)
    changes = residuals.filled(np.nan) - usual
    own_misfit = [
        _significant(change, noise, psf_terms, priors)
        for change, noise in zip(changes, residuals.filled(np.nan), strict=True)
    ]
    flat = RatioFlat(shared.mean[_FLAT] * sizes, covariance, float(1 / (1 + np.mean(excess))), misfit)
    return flat, np.array(own_misfit)


def _block(pair: PairCells, grid: PolarGrid, priors: InstrumentPriors) -> Block:
    """Lay out one pair. Each column has its expected size, so that every prior is a unit Gaussian."""
    dusk, north = np.moveaxis(
        np.degrees(grid.radii / pair.distance)[:, None, None] * harmonics(grid.azimuths, 1), 2, 0
    )
    flat = response_terms(-dusk / FIELD_RADIUS["NFI"], north / FIELD_RADIUS["NFI"])  # From L1, dusk is west.
    terms = ratio_terms(grid, pair.signal, pair.pixel)
    rings = np.eye(grid.shape[0])[:, None] * np.ones((grid.sectors, 1))
    shared = [
        flat * term_sizes(priors),
        priors.pair_pointing_bias * terms.shift,
        priors.wing_width_error * terms.wings,
        priors.core_variance_error * terms.core,
        priors.ringing * rings * (pair.pixel / grid.radii) ** 2,
    ]
    own = [
        np.ones(grid.shape),
        priors.pair_pointing_error * terms.shift,
        priors.pair_slope_error * flat[..., :3],
        3 * pair.stray_light * terms.offset,
    ]
    log_ratio = np.log(
        np.where((pair.ratio > 0) & (pair.signal[:, None] > 0), pair.ratio, np.nan), dtype=float
    ).ravel()
    log_ratio -= np.nanmedian(log_ratio)
    design, nuisance = (np.nan_to_num(np.dstack(part)).reshape(len(grid), -1) for part in (shared, own))
    return Block(design, nuisance, log_ratio, priors.cell_error, Prior(1.0), first_residual=log_ratio)


def _significant(
    misfit: np.ndarray, residual: np.ndarray, psf_terms: np.ndarray, priors: InstrumentPriors
) -> np.ndarray:
    """Return the largest significant mean of `misfit` in each ring, (rings,), or 0.

    The means are over two rings, either in two sectors or all round. Their errors come from the scatter of
    `residual`, from fine structure, and from `psf_terms`, the 1-sigma patterns of the PSF's errors.
    """
    known, (rings, sectors) = np.isfinite(misfit), misfit.shape
    steps = np.ma.masked_invalid(np.abs(residual - np.roll(residual, 1, axis=1)))
    by_ring = np.maximum(np.ma.median(steps, axis=1).filled(0), np.ma.median(steps))
    noise = MAD_TO_SIGMA * by_ring[:, None] / np.sqrt(2)
    # Real structure that only NFI resolves moves light between neighbouring rings, so the ratio zigzags.
    zigzag = np.abs(ndimage.convolve1d(np.nan_to_num(misfit), [-0.5, 1, -0.5], axis=0, mode="nearest"))
    zigzag = np.minimum(ndimage.maximum_filter1d(zigzag, 3, axis=0), priors.unresolved_structure)
    variance = (noise**2 + np.maximum(zigzag**2 - (3 * noise) ** 2, 0)) * known
    two_rings, largest = np.eye(rings - 1, rings) + np.eye(rings - 1, rings, 1), np.zeros(rings - 1)
    for around in (np.eye(sectors) + np.roll(np.eye(sectors), 1, axis=0), np.ones((sectors, 1))):
        count = np.maximum(two_rings @ known @ around, 1)
        mean, allowed = (
            two_rings @ np.where(known, each, 0) @ around / count for each in (misfit, psf_terms)
        )
        error = np.sqrt(
            two_rings @ variance @ around / count**2 + (allowed**2).sum(axis=0) + priors.cell_error**2
        )
        is_real = (np.abs(mean) > priors.significance * error) & (count > 2)
        largest = np.maximum(largest, (np.abs(mean) * is_real).max(axis=1))
    return (two_rings * largest[:, None]).max(axis=0)
