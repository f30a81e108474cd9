"""NFI's flat field, from the ratio of its images to WFI's.

NFI's whole field lies in the middle fifth of WFI's, where WFI's response is nearly even. So a pattern in the
ratio is NFI's own, once three others are allowed for. A flat-field error grows outwards. An error in the
pointing or in the PSF falls outwards, because the exosphere's relative slope does.
"""

from typing import NamedTuple

import numpy as np
from astropy.stats import mad_std

from gcicorr.algorithms.common.evidence import evidence_width
from gcicorr.algorithms.flat.response import (
    FIELD_RADIUS,
    LEAST_WIDTH_FOR_ERRORS,
    QUIET_WEIGHT,
    QUIET_WIDTH,
    TERM_SIZES,
    response_terms,
)

_POINTING_ERROR, _POINTING_BIAS = 0.05, 0.06
"""The error of one pair's pointing, and what all pairs share, in pixels of the coarser camera."""

_WING_ERROR, _CORE_ERROR = 0.02, 0.1
"""The error of the PSF's Lorentzian width, in those pixels, and of half its variance, in their square."""

_RINGING = 0.5
"""What undoing the PSF leaves of Earth's edge in each ring, over the square of the pixel over the radius."""

_STRIPE_ERROR = 0.001
"""The slope that one pair's leftover stripes and stray light put across the field."""

_LEAST_NOISE, _OUTLYING_CELL = 5e-4, 3.0
"""The least relative error of a cell, and the misfit in standard deviations beyond which its pull falls."""

_OWN_COLUMNS = 6
"""The unknowns that each pair has to itself: its ratio, two of pointing and three of stripes."""

_LEAST_CELLS = 40
"""A pair with fewer of its 144 cells cannot tell those unknowns from the flat field."""

_ROUNDS = 5
"""Those of iteratively reweighted least squares."""


class RatioFlat(NamedTuple):
    """NFI's flat field.

    Attributes
    ----------
    coefficients, covariance : ndarray, shapes (8,) and (8, 8)
        Those of `response_terms`.
    to_axis
        The factor that turns the mean ratio of NFI over WFI into that on the optical axes.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    to_axis: float


class _Pair(NamedTuple):
    """One pair's cells. The columns of `design` are the shared unknowns, then the pair's own."""

    design: np.ndarray
    log_ratio: np.ndarray
    wfi_response: np.ndarray
    signal: np.ndarray


class _Equations(NamedTuple):
    """One pair's normal equations for the shared unknowns x. Its own are ``values - coupling @ x``."""

    matrix: np.ndarray
    vector: np.ndarray
    values: np.ndarray
    coupling: np.ndarray


def fit_ratio_flat(
    ratios: np.ndarray,
    signals: np.ndarray,
    edges: np.ndarray,
    distances: np.ndarray,
    pixels: np.ndarray,
    wfi_flat: np.ndarray,
) -> RatioFlat | None:
    """Fit NFI's flat field to pairs of frames, by robust least squares.

    Parameters
    ----------
    ratios : ndarray, shape (pairs, rings, sectors)
        NFI over WFI in polar cells; NaN where unknown. Sectors run from dusk through north.
    signals : ndarray, shape (pairs, rings)
        The mean brightness of each ring, in any unit.
    edges : ndarray, shape (rings + 1,)
        The rings' tangent radii, in Earth radii.
    distances, pixels : ndarray, shape (pairs,)
        The distance to Earth, and the side of the coarser pixel there, in Earth radii.
    wfi_flat : ndarray, shape (8,)
        The coefficients of WFI's flat field.

    Returns
    -------
    RatioFlat or None
        None if no pair has enough cells.
    """
    cells = ((ratios > 0) & (signals[..., None] > 0)).sum(axis=(1, 2))
    usable = (cells >= _LEAST_CELLS) & np.isfinite(distances + pixels)
    pairs = [
        _pair(*row, edges, wfi_flat)
        for row in zip(ratios[usable], signals[usable], distances[usable], pixels[usable], strict=True)
    ]
    if not pairs:
        return None
    terms = len(TERM_SIZES)
    residuals = [pair.log_ratio - np.median(pair.log_ratio) for pair in pairs]
    width = 1.0
    for _ in range(_ROUNDS):
        equations = [_marginalise(pair, residual) for pair, residual in zip(pairs, residuals, strict=True)]
        matrix = np.sum([own.matrix for own in equations], axis=0)
        covariance = _covariance(matrix, width)
        solution = covariance @ np.sum([own.vector for own in equations], axis=0)
        residuals = [
            pair.log_ratio - pair.design @ np.append(solution, own.values - own.coupling @ solution)
            for pair, own in zip(pairs, equations, strict=True)
        ]
        determined = terms - np.trace(covariance[:terms, :terms]) / width**2
        width = float(evidence_width(QUIET_WIDTH, np.sum(solution[:terms] ** 2), determined, QUIET_WEIGHT))
    # The measured ratio is a mean over the cells, so it holds the mean of both flat fields.
    excess = [
        np.average(pair.design[:, :terms] @ solution[:terms] - pair.wfi_response, weights=pair.signal)
        for pair in pairs
    ]
    covariance = _covariance(matrix, max(width, LEAST_WIDTH_FOR_ERRORS))[:terms, :terms]
    return RatioFlat(
        solution[:terms] * TERM_SIZES,
        covariance * np.outer(TERM_SIZES, TERM_SIZES),
        1 / (1 + np.mean(excess)),
    )


def _pair(
    ratio: np.ndarray,
    signal: np.ndarray,
    distance: float,
    pixel: float,
    edges: np.ndarray,
    wfi_flat: np.ndarray,
) -> _Pair:
    """Lay out one pair. Each column has its expected size, so that every prior is a unit Gaussian."""
    ring, sector = np.nonzero((ratio > 0) & (signal[:, None] > 0))
    radius, azimuth = (edges[ring] + edges[ring + 1]) / 2, (sector + 0.5) * 2 * np.pi / ratio.shape[1]
    sides = np.stack([-np.cos(azimuth), np.sin(azimuth)])  # Seen from L1, dusk is to the west.
    angles = sides * np.degrees(radius / distance)
    narrow, wide = (response_terms(*angles / FIELD_RADIUS[channel]) for channel in ("NFI", "WFI"))

    # The local power of the profile sets what a shift (its gradient) and a blur (its Laplacian) do.
    profile = np.polynomial.Polynomial.fit(np.log(radius), np.log(signal[ring]), 3)
    power, bend = (-profile.deriv(order)(np.log(radius)) for order in (1, 2))
    coarseness = pixel / radius
    shift = (sides * power * coarseness).T
    core = (power**2 - bend) * coarseness**2
    # A Lorentzian wing spreads the light within the first ring as r^-3. That light is about 2 pi r^2 I there.
    wing = coarseness * (radius[0] / radius) ** 2 * signal[ring[0]] / signal[ring]
    ringing = (ring[:, None] == np.arange(len(signal))) * coarseness[:, None] ** 2

    shared = [
        narrow * TERM_SIZES,
        _WING_ERROR * wing,
        _CORE_ERROR * core,
        _POINTING_BIAS * shift,
        _RINGING * ringing,
    ]
    own = [np.ones(len(radius)), _POINTING_ERROR * shift, _STRIPE_ERROR * narrow[:, :3]]
    log_ratio = np.log(ratio[ring, sector].astype(float)) + wide @ wfi_flat
    design = np.column_stack([*shared, *own])
    return _Pair(design, log_ratio - log_ratio.mean(), wide @ wfi_flat, radius * signal[ring])


def _marginalise(pair: _Pair, residual: np.ndarray) -> _Equations:
    """Weight a pair's cells by their last residuals, and eliminate its own unknowns by a Schur complement."""
    noise = max(float(mad_std(residual)), _LEAST_NOISE)
    weighted = pair.design.T / np.maximum(noise, np.abs(residual) / _OUTLYING_CELL) ** 2
    normal, right = weighted @ pair.design, weighted @ pair.log_ratio
    shared, own = slice(-_OWN_COLUMNS), slice(-_OWN_COLUMNS, None)
    own_covariance = np.linalg.inv(normal[own, own] + np.eye(_OWN_COLUMNS))
    coupling = own_covariance @ normal[own, shared]
    matrix = normal[shared, shared] - normal[shared, own] @ coupling
    return _Equations(matrix, right[shared] - coupling.T @ right[own], own_covariance @ right[own], coupling)


def _covariance(matrix: np.ndarray, width: float) -> np.ndarray:
    """Add the priors, with the flat field's rescaled by `width`, and invert."""
    return np.linalg.inv(matrix + np.diag(np.where(np.arange(len(matrix)) < len(TERM_SIZES), width**-2, 1)))
