"""Separate the out-of-band emission at the limb from Lyman alpha, with four filters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.published.deblur import deblur
from gcicorr.algorithms.published.limb import LimbModel, Unknowns
from gcicorr.algorithms.scene.limb import disk_coverage
from gcicorr.core.errors import InputError

_BAND = 0.75  # a row of a table comes from the pixels within this many of its radius


@dataclass(frozen=True)
class OobFit:
    """The out-of-band emission, in tables of shape ``(len(radii), len(azimuths))``.

    Attributes
    ----------
    radii, azimuths
        In Earth radii, and in radians from 0 up to but without 2 pi, as in `View`.
    o1304, o1356
        The radiance of the two oxygen lines.
    albedo_shape, albedo
        Filter ``b`` sees ``albedo[b] * albedo_shape`` of reflected sunlight, in DN/s.
    model
        The fitted images, in DN/s. They are NaN where nothing was fitted.
    coverage
        The fraction of the ring's pixels that were fitted. The tables bridge the rest in azimuth.
    """

    radii: np.ndarray
    azimuths: np.ndarray
    o1304: np.ndarray
    o1356: np.ndarray
    albedo_shape: np.ndarray
    albedo: np.ndarray
    model: np.ndarray
    coverage: float


def deblurred_disk(radius: np.ndarray, psf: np.ndarray, *, noise: float = 0.01, **options: Any) -> np.ndarray:
    """Return Earth's disk, of brightness 1, after the PSF and `deblur`: the albedo's shape, (rows, cols).

    Parameters
    ----------
    noise
        The disk's noise over its brightness. It sets the denoiser's threshold, and no noise is added.
    options
        Those that the images were deblurred with.
    """
    from scipy.signal import fftconvolve

    disk = disk_coverage(radius, 1 / _pixel_size(radius))
    rows, cols = (slice(n // 2, n // 2 + size) for n, size in zip(psf.shape, disk.shape, strict=True))
    return deblur(fftconvolve(disk, psf / psf.sum())[rows, cols], psf, sigma=noise, **options)


def fit_oob(
    images: np.ndarray,
    radius: np.ndarray,
    azimuth: np.ndarray,
    response: np.ndarray,
    albedo_shape: np.ndarray,
    *,
    inner: float = 1.078,
    outer: float = 1.4,
    exposures: tuple[float, ...] = (2.0, 1.0, 1.0, 1.0),
    steepest: float = 1.5,
    min_coverage: float = 0.05,
    max_evaluations: int = 40,
    table_shape: tuple[int, int] = (65, 720),
) -> OobFit:
    r"""Fit three emission lines and the albedo to the limb, as four filters see it.

    The pixels that have the same nearest pixel on Earth's disk make a group :math:`g`. Filter :math:`b` sees

    .. math:: y_b = \sum_m R_{bm} \, \beta_{mg} \, e^{\alpha_{mg} (r - 1)} + A_b \, s.

    Parameters
    ----------
    images
        :math:`y`: the deblurred LyaN, Open, CaF2 and SrF2 images in DN/s, without IPH, on one cut-out.
        A pixel that is NaN in any of them is left out.
    radius, azimuth
        The tangent point of each pixel, as in `View`.
    response
        :math:`R`, of shape (4, 3): DN/s for unit radiance at 1216, 1304 and 1356 A.
    albedo_shape
        :math:`s`, from `deblurred_disk`.
    inner, outer
        The ring that is fitted, in Earth radii.
    exposures
        The images' exposures, on any scale. The misfit is summed in DN.
    steepest
        The fastest decay allowed, in e-foldings a pixel.
    min_coverage
        The minimum fraction of the ring that must hold data.
    max_evaluations
        The maximum number of evaluations of the model in `scipy.optimize.least_squares`.
    table_shape
        The numbers of radii and of azimuths in the result.

    Returns
    -------
    OobFit
        The oxygen lines, in the unit of radiance that `response` takes, the albedo, and the fitted images.
    """
    if np.linalg.matrix_rank(response) < 3:
        raise InputError("the filters' responsivities cannot tell 1216, 1304 and 1356 A apart")
    ring = (radius > inner) & (radius < outer)
    used = ring & np.isfinite(images).all(axis=0) & np.isfinite(albedo_shape)
    if not used.any() or not (radius < 1).any():
        raise InputError(f"the OOB sequence must show Earth's disk, and data from {inner} to {outer} radii")
    coverage = float(used.sum() / ring.sum())
    if coverage < min_coverage:
        raise InputError(f"only {coverage:.0%} of the limb holds data in all four filters; see min_coverage")

    pixel, weight = _pixel_size(radius), np.array(exposures)[:, None]
    model = LimbModel(radius[used], _groups(radius < 1, used), response * weight, albedo_shape[used])
    best = model.fit(images[:, used] * weight, steepest=steepest / pixel, max_evaluations=max_evaluations)
    fitted = np.full(images.shape, np.nan, np.float32)
    fitted[:, used] = model.predict(best) / weight

    radii = np.linspace(inner, outer, table_shape[0])
    azimuths = np.linspace(0, 2 * np.pi, table_shape[1], endpoint=False)
    rows = [_circle(model, best, azimuth[used], at, azimuths, _BAND * pixel) for at in radii]
    o1304, o1356, shape = np.stack(rows, axis=1).astype(np.float32)
    return OobFit(radii, azimuths, o1304, o1356, shape, best.albedo / weight[:, 0], fitted, coverage)


def bridging_error(fit: OobFit, min_variation: float) -> float:
    """Return the relative error of the airglow that comes from bridging the parts of the ring without data.

    It is the fraction that is missing, times the airglow's relative rms variation round the limb. That is
    taken to be at least `min_variation`, since a gap can hide an aurora.
    """
    round_the_limb = fit.o1304.mean(axis=0)
    variation = float(round_the_limb.std() / (abs(round_the_limb.mean()) or np.inf))
    return (1 - fit.coverage) * max(variation, min_variation)


def _circle(
    model: LimbModel, best: Unknowns, azimuth: np.ndarray, radius: float, azimuths: np.ndarray, band: float
) -> np.ndarray:
    """Return both oxygen lines and the albedo's shape round one circle, from the pixels near it.

    The shape is averaged: it varies with azimuth only through the pixel grid, which turns with the roll.
    """
    offset = np.abs(model.radius - radius)
    near = offset <= max(band, offset.min())
    oxygen = model.lines(best, radius)[1:, near]
    lines = [np.interp(azimuths, azimuth[near], line, period=2 * np.pi) for line in oxygen]
    return np.array([*lines, np.full(len(azimuths), model.albedo_shape[near].mean())])


def _groups(disk: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Number the used pixels, from 0, by their nearest pixel on the disk."""
    rows, cols = ndimage.distance_transform_edt(~disk, return_distances=False, return_indices=True)
    return np.unique(np.ravel_multi_index((rows[used], cols[used]), disk.shape), return_inverse=True)[1]


def _pixel_size(radius: np.ndarray) -> float:
    """Return the side of a pixel, in Earth radii."""
    return float(np.median(np.hypot(*np.gradient(radius))))
