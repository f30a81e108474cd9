"""Fitting one star's stamp with a trailed PSF."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from gcicorr.algorithms.psf.model import SHEARS, WIDTH, PsfFamily
from gcicorr.algorithms.psf.stamps import HALF, OFFSETS, SIDE

_SIZE = 64
"""The side of the raster on which a star is drawn: a stamp, and room for its trail."""

_FINE = 2
"""The samples across a pixel with which it is drawn, so that an undersampled core does not alias."""

_MODEL_ERROR = 0.015
"""The share by which a pixel may differ from the model. It keeps the brightest star from ruling the fit."""

_FAMILY_ERROR = 0.04
"""The share by which a true star may differ from the best PSF of the family. More counts as misfit."""

_OUTLIER = 4.0
"""The misfit, in sigma, at which Cauchy's loss halves a pixel's weight."""

_X, _Y = (OFFSETS / HALF).reshape(2, -1)
_BACKGROUND = np.array([np.ones_like(_X), _X, _Y, _X * _Y, _X**2 - _Y**2, _X**2 + _Y**2], np.float32)
_OWN_SHAPE = [WIDTH, *SHEARS]


class Renderer:
    """Draws stars, and their derivatives, for one member of a family of PSFs."""

    def __init__(self, family: PsfFamily, parameters: np.ndarray) -> None:
        offsets = fft.fftfreq(_FINE * _SIZE, 1 / _SIZE)
        y, x = np.meshgrid(offsets, offsets, indexing="ij")
        self._fine = fft.rfft2(family.evaluate(parameters, y, x).astype(np.float32))
        y, x = y[::_FINE, ::_FINE], x[::_FINE, ::_FINE]
        planes = [family.evaluate(parameters, y, x), *family.derivatives(parameters, y, x)]
        self._coarse = fft.rfft2(np.array(planes, np.float32))

    def star(self, offset: np.ndarray, trail: np.ndarray) -> np.ndarray:
        """Return the flattened stamp of a star at `offset` (x, y) from its middle, moving by `trail`."""
        fy, fx = _frequencies(_FINE)
        smear = np.sinc(fx * np.float32(trail[0]) + fy * np.float32(trail[1]))
        image = fft.irfft2(self._fine * smear * _shift(fy, fx, offset))
        return image[::_FINE, ::_FINE][:SIDE, :SIDE].ravel()

    def derivatives(self, offset: np.ndarray, trail: np.ndarray) -> np.ndarray:
        """Return those of `star` by the PSF's parameters, then `trail`, then `offset`, as rows."""
        fy, fx = _frequencies(1)
        phase, step = fx * np.float32(trail[0]) + fy * np.float32(trail[1]), np.float32(0.01)
        smear, by_phase = np.sinc(phase), (np.sinc(phase + step) - np.sinc(phase - step)) / (2 * step)
        psf, shift = self._coarse[0], _shift(fy, fx, offset)
        by_trail = [psf * by_phase * f for f in (fx, fy)]
        by_offset = [psf * smear * f * np.complex64(-2j * np.pi) for f in (fx, fy)]
        spectra = np.concatenate([self._coarse[1:] * smear, by_trail, by_offset]) * shift
        return fft.irfft2(spectra)[:, :SIDE, :SIDE].reshape(len(spectra), -1)


@dataclass
class Star:
    """A stamp, and what has been fitted to it alone.

    The *shared* parameters are the PSF's and the frame's trail. The star's *own* are its offset, its flux,
    a small departure from the common width and shears, and a quadratic background.

    Attributes
    ----------
    image, noise, curvature
        As in `Stamps`.
    place : (2,)
        Where it is in the field (x, y), in half sides of the raster from its centre.
    information, gradient
        The normal equations of a step in the shared parameters, with the star's own marginalised.
    width, width_error
        The logarithm of its width over the PSF's, and the error of that.
    misfit
        The rms residual of its core, in sigma.
    """

    image: np.ndarray
    noise: np.ndarray
    curvature: float
    place: np.ndarray
    offset: np.ndarray = field(default_factory=lambda: np.zeros(2))
    information: np.ndarray = field(init=False)
    gradient: np.ndarray = field(init=False)
    width: float = field(init=False)
    width_error: float = field(init=False)
    misfit: float = field(init=False)

    def linearise(self, renderer: Renderer, trail: np.ndarray, *, spread: float, model_error: float) -> None:
        """Take a Gauss-Newton step in the star's own parameters, and update the normal equations.

        Parameters
        ----------
        spread
            By how much the stars' widths and shears differ among themselves (1 sigma, relative).
        model_error
            What to add to the relative error of a pixel while the fit is still far off.
        """
        data, noise = self.image.ravel().astype(np.float32), self.noise.ravel().astype(np.float32)
        model = renderer.star(self.offset, trail)
        known = np.isfinite(noise)
        flux = max(float(data[known] @ model[known] / (model[known] @ model[known])), 1e-3)
        model = flux * model
        derivatives = flux * renderer.derivatives(self.offset, trail)
        shared = len(derivatives) - 2
        design = np.concatenate([derivatives, [model], derivatives[_OWN_SHAPE], _BACKGROUND])
        own, residual = design[shared:], data - model
        # Offset, flux, shape, background. Only the last term of the background resembles the wings.
        prior = np.diag(np.array([2, 2, 10, *[spread] * 3, *[10] * 5, self.curvature + 1e-6]) ** -2.0)
        inverse_variance = 1 / (noise**2 + ((_MODEL_ERROR + model_error) * model) ** 2 + np.float32(1e-12))
        weight = inverse_variance
        for _ in range(2):
            weighted = own * weight
            step = np.linalg.solve(weighted @ own.T + prior, weighted @ residual)
            chi_squared = (residual - step.astype(np.float32) @ own) ** 2 * inverse_variance
            weight = inverse_variance / (1 + chi_squared / _OUTLIER**2)
        rows = np.concatenate([design, [residual]]) * np.sqrt(weight, dtype=float)
        normal = rows @ rows.T
        covariance = np.linalg.inv(normal[shared:-1, shared:-1] + prior)
        # Marginalising is taking the Schur complement. The last row and column belong to the residual.
        reduced = normal - normal[:, shared:-1] @ covariance @ normal[shared:-1]
        self.information, self.gradient = reduced[:shared, :shared], reduced[:shared, -1]
        step = covariance @ normal[shared:-1, -1]
        self.offset = self.offset + np.clip(step[:2], -1, 1)
        # The star's own width, with the pull of its prior taken out again.
        from_data = max(1 / covariance[3, 3] - spread**-2, 1e-6)
        self.width, self.width_error = float(step[3] / covariance[3, 3] / from_data), from_data**-0.5
        lenient = chi_squared / (1 + (_FAMILY_ERROR * model) ** 2 * inverse_variance)
        self.misfit = float(np.sqrt(lenient[model > 0.02 * model.max()].mean()))


def _frequencies(oversampling: int) -> tuple[np.ndarray, np.ndarray]:
    """Return those (y, x) of the raster's real FFT, in cycles a pixel."""
    grid = (oversampling * _SIZE, 1 / oversampling)
    return fft.fftfreq(*grid)[:, None].astype(np.float32), fft.rfftfreq(*grid).astype(np.float32)


def _shift(fy: np.ndarray, fx: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the phases that move the raster's origin to `offset` from a stamp's middle."""
    along_x, along_y = (
        np.exp(-2j * np.pi * f * (HALF + by)).astype(np.complex64)
        for f, by in zip((fx, fy), offset, strict=True)
    )
    return along_y * along_x
