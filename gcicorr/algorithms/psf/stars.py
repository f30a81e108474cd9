"""Fitting one star's stamp with a trailed PSF."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from gcicorr.algorithms.fitting import Marginalised, NormalEquations, Prior, cauchy, fit_linear
from gcicorr.algorithms.psf.model import SHEARS, WIDTH, PsfFamily
from gcicorr.algorithms.psf.stamps import HALF, OFFSETS, SIDE

MIN_STARS = 3
"""Fewer stars than this cannot check each other."""

_SIZE = 64
"""The side of the grid on which a star is drawn: a stamp, and room for its trail."""

_MODEL_ERROR = 0.015
"""The fraction by which a pixel may differ from the model. It keeps one bright star from ruling the fit."""

_FAMILY_ERROR = 0.04
"""The fraction by which a true star may differ from the best PSF of the family. More counts as misfit."""

_LOSS = cauchy(4.0, min_scale=None)
"""A pixel that is 4 sigma off has half the weight."""

_OFFSET_PRIOR, _FREE = 2.0, 10.0
"""The priors of a step in a star's place, in pixels, and in its flux and background, over its peak."""

_CORE_LEVEL = 0.02
"""The fraction of a star's peak above which its misfit is judged."""

_X, _Y = (OFFSETS / HALF).reshape(2, -1)
_BACKGROUND = np.array([np.ones_like(_X), _X, _Y, _X * _Y, _X**2 - _Y**2, _X**2 + _Y**2], np.float32)
_OWN_SHAPE = [WIDTH, *SHEARS]
_OWN_WIDTH = 3
"""The place of the width among a star's own parameters: after x, y and the flux."""


class Renderer:
    """Draws stars, and their derivatives, for one member of a family of PSFs.

    The PSF is sampled at half pixels, so that an undersampled core can be moved without aliasing.
    """

    def __init__(self, family: PsfFamily, parameters: np.ndarray) -> None:
        offsets = fft.fftfreq(2 * _SIZE, 1 / _SIZE)
        y, x = np.meshgrid(offsets, offsets, indexing="ij")
        self._spectra = fft.rfft2(family.linearise(parameters, y, x).astype(np.float32))
        self._fy = fft.fftfreq(2 * _SIZE, 0.5)[:, None].astype(np.float32)
        self._fx = fft.rfftfreq(2 * _SIZE, 0.5).astype(np.float32)

    def draw(self, offset: np.ndarray, trail: np.ndarray) -> np.ndarray:
        """Draw a star at `offset` (x, y) from its stamp's middle, that moves by `trail`.

        Returns
        -------
        (parameters + 5, SIDE * SIDE)
            The star, and its derivatives by the PSF's parameters, by `trail` and by `offset`.
        """
        axes, step = (self._fx, self._fy), np.float32(0.01)
        phase = self._fx * np.float32(trail[0]) + self._fy * np.float32(trail[1])
        smear, by_phase = np.sinc(phase), (np.sinc(phase + step) - np.sinc(phase - step)) / (2 * step)
        along_x, along_y = (np.exp(-2j * np.pi * f * (HALF + by)) for f, by in zip(axes, offset, strict=True))
        shift = along_y.astype(np.complex64) * along_x.astype(np.complex64)
        factors = [*(by_phase * f for f in axes), *(smear * f * np.complex64(-2j * np.pi) for f in axes)]
        parts = (self._spectra * (smear * shift), self._spectra[0] * shift * np.array(factors))
        images = fft.irfft2(np.concatenate([_at_whole_pixels(part) for part in parts]))
        return images[:, :SIDE, :SIDE].reshape(len(images), -1)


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
        Where it is in the field (x, y), in half sides of the image from its centre.
    equations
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
    equations: Marginalised = field(init=False)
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
        drawn = renderer.draw(self.offset, trail)
        model = drawn[0]
        known = np.isfinite(noise)
        flux = max(float(data[known] @ model[known] / (model[known] @ model[known])), 1e-3)
        model, derivatives = flux * model, flux * drawn[1:]
        shared = len(derivatives) - 2
        design = np.concatenate([derivatives, [model], derivatives[_OWN_SHAPE], _BACKGROUND])
        # Offset, flux, shape, background. Only the last term of the background resembles the wings.
        background = [*[_FREE] * (len(_BACKGROUND) - 1), self.curvature + 1e-6]
        prior = Prior([_OFFSET_PRIOR, _OFFSET_PRIOR, _FREE, *[spread] * len(_OWN_SHAPE), *background])
        residual, sigma = (
            data - model,
            np.hypot(noise + np.float32(1e-6), (_MODEL_ERROR + model_error) * model),
        )
        alone = fit_linear(design[shared:].T, residual, sigma, prior, loss=_LOSS, iterations=2)
        equations = NormalEquations.from_design(
            design.T.astype(float), residual, sigma, _LOSS.weigh(alone.misfit)[0]
        )
        self.equations = equations.marginalise(slice(shared, None), prior)
        step, precision = self.equations.own.mean, 1 / self.equations.own.variance[_OWN_WIDTH]
        self.offset = self.offset + np.clip(step[:2], -1, 1)
        # The star's own width, with the pull of its prior taken out again.
        from_data = max(precision - spread**-2, 1e-6)
        self.width, self.width_error = float(step[_OWN_WIDTH] * precision / from_data), from_data**-0.5
        lenient = alone.residual**2 / (sigma**2 + (_FAMILY_ERROR * model) ** 2)
        self.misfit = float(np.sqrt(lenient[model > _CORE_LEVEL * model.max()].mean()))


def _at_whole_pixels(spectra: np.ndarray) -> np.ndarray:
    """Turn real FFTs of half-pixel samples into those of every other sample, by adding up the aliases."""
    rows = spectra[:, :_SIZE] + spectra[:, _SIZE:]
    mirrored = rows[:, -np.arange(_SIZE), _SIZE : _SIZE // 2 - 1 : -1].conj()
    return (rows[..., : _SIZE // 2 + 1] + mirrored) / 4
