"""Figures of merit for an L1C product, against the truth of the simulated frame that it came from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt, sum_labels

from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, Frame
from gcicorr.simulate.truth import Truth
from gcicorr.validation.targets import TARGETS, missed

__all__ = ["MEANINGS", "TARGETS", "Truth", "compare", "missed"]

MEANINGS = {
    "bias": "Mean error over radiance, % (WFI: within 10 Earth radii)",
    "scatter": "Standard deviation of the same, %",
    "inner_ring_bias": "Worst ring's error, %: NFI 1.078-1.4 Earth radii, WFI 3-10",
    "outer_ring_bias": "The same for NFI beyond 1.4, and for WFI at 10-30 over exosphere plus IPH",
    "inner_bins": "Rms error of polar bins over their photon noise: NFI, 1.078-1.378 Earth radii",
    "outer_bins": "The same for NFI at 1.4-5.8, and for WFI at 3-25",
    "outer_error": "WFI's mean error at 20-30 Earth radii, % of exosphere plus IPH",
    "outer_stated": "SYSADD, in the same unit",
    "outer_sigmas": "That error over SYSADD",
    "iph_bias": "Mean error of the IPH layer, %",
    "iph_scatter": "Its standard deviation, %",
    "oob_bias": "Mean error of the OOB layer over Lyman-alpha at 1.078-1.4 Earth radii, %",
    "oob_scatter": "Its standard deviation, %",
    "noise_ratio": "Scatter of the errors, in units of the L1B image's noise",
    "ripple_loss": "Amplitude lost from the ripple, %",
    "coverage": "Errors within the stated uncertainty once their median is removed, %; ideally 68.3",
    "stars_left": "Stars above 5 sigma that still stand out by 5 sigma, %",
    "false_stars": "Pixels far from any star that are flagged as one, %",
    "moon_kept": "Pixels under the Moon that are not masked, %",
    "field_lost": "Usable pixels that are masked, %",
}
"""What each figure of `compare` means."""

_SIGNIFICANT = 5.0  # sigmas from which a star is bright, and a residue counts
_APERTURES = (4, 8, 16)  # radii in pixels, for a core, a trail and wings
_ANNULUS = (28, 45)  # beyond the PSF's wings
_FAINT_STAR = 0.5  # sigmas of its peak from which a star may rightly be flagged
_RIM = 20  # pixels from the field's edge, where false flags are not counted
SECTORS = 24
_OUTER_EXOSPHERE = (20, 30)  # Earth radii over which SYSADD is defined
BINS = {  # edges in Earth radii, like those of the mission's density retrieval
    "NFI": {"inner_bins": np.linspace(1.078, 1.378, 7), "outer_bins": np.linspace(1.4, 5.8, 23)},
    "WFI": {"outer_bins": np.linspace(3, 25, 45)},
}

Figures = Iterator[tuple[str, float]]


@dataclass(frozen=True)
class _Zones:
    """Edges of rings in Earth radii, and distances in pixels that are kept from the Moon and from stars."""

    inner: tuple[float, ...]
    outer: tuple[float, ...]
    moon_margin: int
    star_margin: int


_ZONES = {
    "NFI": _Zones(tuple(np.linspace(1.078, 1.4, 7)), (1.4, 1.7, 2, 2.5, 3, 4, 5, 6, 9), 25, 30),
    "WFI": _Zones((3, 4, 5, 6, 8, 10), (10, 15, 20, 25, 30), 12, 15),
}


def compare(product: Frame, truth: Truth) -> dict[str, float]:
    """Score a product in photons/cm2/s.

    Returns
    -------
    dict
        The figures of `MEANINGS`. One is left out if there is nothing to measure: no such layer, no
        uncertainty, no ripple, no bright star, no Moon or no pixel.
    """
    if product.shape != truth.exosphere.shape:
        raise InputError(
            f"the product's shape is {product.shape}, and the truth's is {truth.exosphere.shape}"
        )
    case = _Comparison(product, truth)
    groups = (
        case.radiance(),
        case.rings(),
        case.bins(),
        case.outer_exosphere(),
        case.layers(),
        case.detail(),
        case.stars(),
        case.masks(),
    )
    return {name: float(value) for group in groups for name, value in group}


def _label_bins(radius: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return a number from 1 for each pixel's bin, 24 to a ring round pixel (N/2, N/2); 0 outside `edges`."""
    y, x = np.ogrid[: radius.shape[0], : radius.shape[1]]
    turn = np.arctan2(y - radius.shape[0] / 2, x - radius.shape[1] / 2) / (2 * np.pi) % 1
    ring = np.digitize(radius, edges) - 1
    inside = (ring >= 0) & (ring < len(edges) - 1)
    return np.where(inside, 1 + SECTORS * ring + (SECTORS * turn).astype(int), 0)


class _Comparison:
    """`wanted` are the pixels that a product should deliver, and `scored` are those of them that it does."""

    def __init__(self, product: Frame, truth: Truth) -> None:
        self.product, self.truth, self.zones = product, truth, _ZONES[truth.channel]
        self.delivered = np.isfinite(product.data) & ~product.has(DQ.DO_NOT_USE)
        if product.mask is not None:
            self.delivered &= ~product.mask
        self.wanted = truth.field & (truth.radius > self.zones.inner[0])
        self.wanted &= _clear_of(truth.moon, self.zones.moon_margin)
        self.scored = self.wanted & self.delivered
        self.inner = self.scored & (truth.radius < self.zones.inner[-1])
        self.error = np.where(self.scored, product.data.astype(float) - truth.exosphere, np.nan)

    def radiance(self) -> Figures:
        where = self.inner if self.truth.channel == "WFI" else self.scored
        yield from _moments("", self.error[where] / self.truth.exosphere[where])

    def rings(self) -> Figures:
        truth = self.truth
        far_signal = truth.exosphere + truth.iph if truth.channel == "WFI" else truth.exosphere
        for name, edges, signal in (
            ("inner_ring_bias", self.zones.inner, truth.exosphere),
            ("outer_ring_bias", self.zones.outer, far_signal),
        ):
            ring = np.digitize(truth.radius[self.scored], edges)
            errors, signals = (
                np.bincount(ring, image[self.scored], len(edges) + 1)[1:-1] for image in (self.error, signal)
            )
            biases = errors[signals > 0] / signals[signals > 0]
            if biases.size:
                yield name, 100 * biases[np.abs(biases).argmax()]

    def bins(self) -> Figures:
        truth = self.truth
        for name, edges in BINS[truth.channel].items():
            labels = np.where(self.scored, _label_bins(truth.radius, edges), 0)
            occupied = np.unique(labels[labels > 0])
            if occupied.size:
                errors = sum_labels(self.error, labels, occupied)
                variances = sum_labels(truth.noise.astype(float) ** 2, labels, occupied)
                yield name, np.sqrt(np.mean(errors**2 / variances))

    def outer_exosphere(self) -> Figures:
        truth, (nearest, farthest) = self.truth, _OUTER_EXOSPHERE
        ring = self.scored & (truth.radius > nearest) & (truth.radius < farthest)
        if truth.channel != "WFI" or not ring.any():
            return
        error, sky = self.error[ring].mean(), (truth.exosphere + truth.iph)[ring].mean(dtype=float)
        yield "outer_error", 100 * error / sky
        if stated := self.product.meta.get("SYSADD"):
            yield "outer_stated", 100 * stated / sky
            yield "outer_sigmas", error / stated

    def layers(self) -> Figures:
        truth, layers = self.truth, self.product.layers
        if "IPH" in layers:
            yield from _moments("iph_", layers["IPH"][self.scored] / truth.iph[self.scored] - 1)
        if "OOB" in layers and truth.channel == "NFI":
            yield from _moments("oob_", (layers["OOB"] - truth.oob)[self.inner] / truth.exosphere[self.inner])

    def detail(self) -> Figures:
        error, ripple = self.error[self.scored], self.truth.ripple.astype(float)
        if not error.size:
            return
        yield "noise_ratio", np.std(error / self.truth.noise[self.scored])
        visible = ripple[self.scored]
        if 2 * visible @ visible > np.vdot(ripple, ripple):
            yield "ripple_loss", -100 * (error @ visible) / (visible @ visible)
        if self.product.sigma is not None:
            yield from _percentage(
                "coverage", np.abs(error - np.median(error)) < self.product.sigma[self.scored]
            )

    def stars(self) -> Figures:
        stars = self.truth.stars
        rows, cols = (np.rint(stars[axis]).astype(int) for axis in "yx")
        bright = stars[(stars["peak_snr"] > _SIGNIFICANT) & self.wanted[rows, cols]]
        sigmas = self.error / self.truth.noise
        yield from _percentage(
            "stars_left", np.array([_stands_out(sigmas, star["x"], star["y"]) for star in bright])
        )

        starry, visible = np.zeros_like(self.wanted), stars["peak_snr"] > _FAINT_STAR
        starry[rows[visible], cols[visible]] = True
        interior = _clear_of(np.pad(~self.truth.field, 1, constant_values=True), _RIM)[1:-1, 1:-1]
        empty = self.wanted & interior & _clear_of(starry, self.zones.star_margin)
        yield from _percentage("false_stars", self.product.has(DQ.STAR)[empty])

    def masks(self) -> Figures:
        yield from _percentage("moon_kept", self.delivered[self.truth.moon])
        yield from _percentage("field_lost", ~self.delivered[self.wanted])


def _moments(prefix: str, relative: np.ndarray) -> Figures:
    if relative.size:
        yield f"{prefix}bias", 100 * relative.mean(dtype=float)
        yield f"{prefix}scatter", 100 * relative.std(dtype=float)


def _percentage(name: str, flags: np.ndarray) -> Figures:
    if flags.size:
        yield name, 100 * flags.mean()


def _clear_of(pixels: np.ndarray, margin: float) -> np.ndarray:
    """Return the pixels that are at least `margin` from all of `pixels`."""
    return distance_transform_edt(~pixels) >= margin if pixels.any() else ~pixels


def _stands_out(sigmas: np.ndarray, x: float, y: float) -> bool:
    """Return whether the sum in any aperture round a place differs significantly from its surroundings."""
    inner, outer = _ANNULUS
    rows, cols = (
        np.flatnonzero(np.abs(np.arange(n) - at) <= outer) for n, at in zip(sigmas.shape, (y, x), strict=True)
    )
    values = sigmas[np.ix_(rows, cols)]
    distance = np.hypot(cols - x, rows[:, None] - y)[np.isfinite(values)]
    values = values[np.isfinite(values)]
    around = values[distance > inner]
    excess = values - (np.median(around) if around.size else 0)
    return any(
        excess[distance < radius].sum() ** 2 > _SIGNIFICANT**2 * np.count_nonzero(distance < radius)
        for radius in _APERTURES
    )
