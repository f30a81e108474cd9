"""The random and systematic errors of an image's bins, from what its header states."""

import numpy as np

from gcicorr.algorithms.common.background import radial_profile
from gcicorr.algorithms.common.binning import (
    bin_errors,
    bin_means,
    correlation_kernel,
    split_noise,
)
from gcicorr.analysis.grid import PolarGrid
from gcicorr.analysis.limb import limb_errors
from gcicorr.core.budget import KINDS, ErrorTerm
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import DQ, Frame
from gcicorr.instrument.observation import view_of
from gcicorr.toolkit import locate_earth
from gcicorr.toolkit.deblurred import measure_uncertainty


def random_errors(
    frame: Frame, grid: PolarGrid, labels: np.ndarray, weight: np.ndarray | float
) -> np.ndarray:
    """Return the 1-sigma error of each bin's mean of the image times `weight`, in the image's unit.

    The mission's own L1C states no uncertainty that can be used, so such a frame is given a measured one.
    """
    if frame.sigma is None and frame.meta.get("INSTRUME") == "GCI":
        measure_uncertainty(frame)
    if frame.sigma is None:
        return np.full(len(grid), np.nan)
    noise = frame.noise
    kernel = correlation_kernel(noise.stated_area, noise.covariance)
    if noise.cutoff is None:
        return bin_errors(frame.sigma * weight, labels, len(grid), kernel)
    # Our own deblur leaves three kinds of noise, each with its own correlation.
    signal = np.where(frame.has(DQ.INTERPOLATED), np.nan, sum(frame.layers.values(), frame.data))
    everywhere, detail = (sigma * weight for sigma in split_noise(frame.sigma, signal))
    errors = [
        bin_errors(everywhere, labels, len(grid), kernel),
        bin_errors(detail, labels, len(grid), correlation_kernel(0.0)),
    ]
    if earth := locate_earth(frame):
        photon_noise = everywhere * kernel.sum() ** 0.5
        errors.append(limb_errors(photon_noise, labels, len(grid), len(grid.names), earth, noise.cutoff))
    return np.linalg.norm(errors, axis=0)


def systematic_errors(frame: Frame, labels: np.ndarray, means: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of systematic error of bins with these means, in the image's unit.

    There is one for each kind of term, and their total. An error that is unknown is NaN.
    """
    budget, none = frame.budget, np.where(np.isnan(means), np.nan, 0.0)
    errors = {term.name: term_errors(frame, term, labels, means) for term in budget}

    def total(terms: tuple[ErrorTerm, ...]) -> np.ndarray:
        return np.linalg.norm([none, *(errors[term.name] for term in terms)], axis=0)

    kinds = {kind: budget.of_kind(kind) for kind in (*KINDS, *(term.kind for term in budget))}
    kinds["additive"] = kinds["additive"] or kinds["iph"]
    return {"systematic": total(budget.counted())} | {f"systematic_{k}": total(v) for k, v in kinds.items()}


def term_errors(frame: Frame, term: ErrorTerm, labels: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the 1-sigma error that one term gives to each bin's mean, in the image's unit."""
    size = term.size_at(np.maximum(bin_means(view_of(frame).radius, labels, len(means)), 1))
    if term.unit == "image":
        return size
    if term.unit == "pixel":
        return size * _change_per_pixel(frame, labels, len(means))
    if term.layer is None:
        return size * np.abs(means)
    if term.layer not in frame.layers:
        warn(
            InputWarning(
                f"the systematic error needs the {term.layer} layer: open the file with gcicorr.read"
            )
        )
        return np.full_like(means, np.nan)
    return size * np.abs(bin_means(frame.layers[term.layer], labels, len(means)))


def pointing_errors(frame: Frame, labels: np.ndarray, count: int) -> np.ndarray:
    """Return what the error of the pointing does to each bin's mean, in the image's unit."""
    size = frame.budget.size("pointing")
    return (np.nan if size is None else size) * _change_per_pixel(frame, labels, count)


def _change_per_pixel(frame: Frame, labels: np.ndarray, count: int) -> np.ndarray:
    """Return what a shift of one pixel along each axis does to each bin's mean. A whole ring's cancels."""
    if (earth := locate_earth(frame)) is None:
        return np.full(count, np.nan)
    # The slope is that of the radial profile: the noise of the image's own would not cancel at gaps.
    slopes = np.gradient(radial_profile(frame.data, earth)(earth.radius))
    return np.linalg.norm([bin_means(slope, labels, count) for slope in slopes], axis=0)
