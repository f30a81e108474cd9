"""The random and systematic errors of an image's bins, from what its header states."""

import numpy as np

from gcicorr.algorithms.common.background import radial_profile
from gcicorr.algorithms.common.binning import (
    bin_errors,
    bin_means,
    bin_sizes,
    correlation_kernel,
    split_noise,
)
from gcicorr.analysis.grid import PolarGrid
from gcicorr.analysis.limb import limb_errors
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import DQ, Frame
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import view_of
from gcicorr.toolkit import locate_earth
from gcicorr.toolkit.deblurred import measure_uncertainty, stated_correlation

_SCALED_TERMS = {"iph": ("SYSIPH", "IPH"), "oob": ("SYSOOB", "OOB"), "responsivity": ("SYSRESP", None)}
"""For each term: the keyword with its relative error, and the layer that it scales (None: the image)."""

_LIMB_RADIUS = 1.1
"""The tangent radius, in Earth radii, at which SYSLIMB is stated."""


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
    kernel = correlation_kernel(*stated_correlation(frame.meta))
    if "DBCUTOFF" not in frame.meta:
        return bin_errors(frame.sigma * weight, labels, len(grid), kernel)
    # Our own deblur leaves three kinds of noise, each with its own correlation.
    signal = np.where(frame.has(DQ.INTERPOLATED), np.nan, sum(frame.layers.values(), frame.data))
    everywhere, detail = (sigma * weight for sigma in split_noise(frame.sigma, signal))
    errors = [
        bin_errors(everywhere, labels, len(grid), kernel),
        bin_errors(detail, labels, len(grid), correlation_kernel(0.0)),
    ]
    if earth := locate_earth(frame):
        photon_noise, cutoff = everywhere * kernel.sum() ** 0.5, keywords.number(frame.meta, "DBCUTOFF")
        errors.append(limb_errors(photon_noise, labels, len(grid), len(grid.names), earth, cutoff))
    return np.linalg.norm(errors, axis=0)


def systematic_errors(frame: Frame, labels: np.ndarray, means: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of systematic error of bins with these means, in the image's unit.

    SYSADD covers all that was subtracted from the whole field, so in the total it stands in for the IPH term.
    """
    terms = {name: _scaled_term(frame, labels, means, *source) for name, source in _SCALED_TERMS.items()}
    flat_error = keywords.number(frame.meta, "FLATERR") if "FLATERR" in frame.meta else _unstated(frame)
    terms["flat"] = flat_error * np.abs(means)
    terms["limb"] = _limb_term(frame, labels, means)
    terms["pointing"] = pointing_errors(frame, labels, len(means))
    terms["additive"] = terms["iph"]
    if "SYSADD" in frame.meta:
        terms["additive"] = np.where(np.isnan(means), np.nan, keywords.number(frame.meta, "SYSADD"))
    total = np.linalg.norm([values for name, values in terms.items() if name != "iph"], axis=0)
    return {"systematic": total} | {f"systematic_{name}": values for name, values in terms.items()}


def pointing_errors(frame: Frame, labels: np.ndarray, count: int) -> np.ndarray:
    """Return what a shift of POINTERR pixels does to each bin's mean, in the image's unit.

    In a whole ring, the two sides cancel.
    """
    if "POINTERR" not in frame.meta or (earth := locate_earth(frame)) is None:
        return np.where(bin_sizes(labels, count) > 0, _unstated(frame), np.nan)
    # The slope is that of the radial profile: the noise of the image's own would not cancel at gaps.
    slopes = np.gradient(radial_profile(frame.data, earth)(earth.radius))
    change = np.linalg.norm([bin_means(slope, labels, count) for slope in slopes], axis=0)
    return keywords.number(frame.meta, "POINTERR") * change


def _unstated(frame: Frame) -> float:
    """Return the size of a term that the header lacks: 0 in a product of ours, and unknown in any other."""
    return 0.0 if "GCIVERS" in frame.meta else np.nan


def _scaled_term(
    frame: Frame, labels: np.ndarray, means: np.ndarray, key: str, layer: str | None
) -> np.ndarray:
    """Return one term. It is 0 for a layer that was not subtracted, and NaN if the frame does not tell."""
    if key not in frame.meta:
        nothing_subtracted = layer is not None and layer not in frame.layers
        return np.abs(means) * (_unstated(frame) if nothing_subtracted else np.nan)
    if layer is not None and layer not in frame.layers:
        warn(InputWarning(f"the systematic error needs the {layer} layer: open the file with gcicorr.read"))
        return np.full_like(means, np.nan)
    scaled = means if layer is None else bin_means(frame.layers[layer], labels, len(means))
    return keywords.number(frame.meta, key) * np.abs(scaled)


def _limb_term(frame: Frame, labels: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the error that the PSF and the pointing leave near the limb. It falls off exponentially."""
    if "SYSLIMB" not in frame.meta or "SYSLIMBH" not in frame.meta:
        return np.abs(means) * _unstated(frame)
    share, height = (keywords.number(frame.meta, key) for key in ("SYSLIMB", "SYSLIMBH"))
    radius = np.maximum(bin_means(view_of(frame).radius, labels, len(means)), 1)
    return np.abs(means) * share * np.exp((_LIMB_RADIUS - radius) / height)
