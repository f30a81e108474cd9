"""From the light that reaches a detector to the DN of L1B: one exposure's flaws and noise."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from gcicorr.instrument.names import CHANNELS
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.detector import Detector
from gcicorr.simulate.registration import Registration, mean_blur
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.settings import Flaws
from gcicorr.simulate.truth import TrueFlaws

_FLAWLESS = Flaws.model_validate({})
_YEAR = timedelta(days=365.25)
_TOUCHED = 0.1  # the weight of a bad detector pixel from which an L1B pixel counts as bad
_STRAY_WIDTH = 0.8  # sigma of the glow that enters from the field's edge, in field radii
_FAINTEST_STRAY = 0.2  # of `stray_peak`


def ageing(campaign: Campaign, channel: str, time: datetime) -> float:
    """Return a channel's responsivity over that at the campaign's start. It decays exponentially."""
    rate = campaign.flaws.ageing_per_year[list(CHANNELS).index(channel)]
    return float(np.exp(-rate * ((time - campaign.start) / _YEAR)))


class Readout:
    """The detector and the registration of one exposure.

    The light is rendered on L1B's pixels and given the mean blur of the interpolation, so that one
    rendering serves both the image and its truth. Noise and defects are drawn on the detector's pixels,
    and really are interpolated.

    Attributes
    ----------
    pointing_error
        Where a direction really falls, less where the WCS puts it: (x, y) in pixels.
    saturation
        The highest DN that a pixel can hold; infinite if none saturates.
    """

    def __init__(self, campaign: Campaign, detector: Detector, exposure: Exposure) -> None:
        self._campaign, self._detector, self._exposure = campaign, detector, exposure
        flaws, index = campaign.flaws, detector.index
        x, y = self._random("pointing").normal(0, flaws.pointing_pixels[index], 2)
        self.pointing_error = (float(x), float(y))
        self.saturation = flaws.saturation[index] * exposure.seconds if flaws.saturation else np.inf
        random = self._random("registration")
        angle = random.normal(flaws.detector_angles[index], flaws.detector_angle_scatter)
        x, y = random.uniform(-1, 1, 2) * (0 if flaws.resampling == "none" else flaws.detector_shift)
        self.registration = Registration(flaws.resampling, float(angle), (float(x), float(y)))

    def add_flaws(self, light: np.ndarray, sky_dn: float) -> tuple[np.ndarray, TrueFlaws | None]:
        """Return the mean DN of each L1B pixel, and the truth of its flaws if the campaign has any.

        Parameters
        ----------
        light
            The DN that a perfect detector would receive, (row, column).
        sky_dn
            The part of it that is IPH, on average. It sets the scale of stray light.
        """
        flaws, detector, registration = self._campaign.flaws, self._detector, self.registration
        if flaws == _FLAWLESS:
            return light, None
        instrument = detector.instrument
        sigma = float(instrument.noise(np.median(light[::4, ::4][instrument.field[::4, ::4]])))
        kept = ageing(self._campaign, instrument.name, self._exposure.middle)
        stray = sky_dn * self._stray_light()
        signal = (mean_blur(light, flaws.resampling) + stray) * (kept * detector.flat)
        signal *= 1 + self._resampled(detector.gain_errors)

        tracks = detector.tracks(self._random("tracks"))
        dead, hot, hits = (self._resampled(image) for image in (detector.dead, detector.hot, tracks))
        outliers = sigma * (hot + hits) - dead * signal
        stripes = sigma * self._resampled(detector.stripes(self._random("stripes")))
        expected = signal + outliers + stripes
        lowest = _TOUCHED * min(flaws.outlier_sigmas)
        return expected, TrueFlaws(
            detector.flat,
            stripes,
            outliers,
            stray,
            hot=hot > lowest,
            dead=dead > _TOUCHED,
            tracks=hits > lowest,
            saturated=expected >= self.saturation,
            detector_angle=registration.angle,
            detector_shift=registration.shift,
            pointing_error=self.pointing_error,
            ageing=kept,
        )

    def add_noise(self, expected: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return one noisy reading of the pixels within the field, as a flat array of DN.

        Photons are counted if nothing is resampled. Otherwise the noise is Gaussian, of the same variance
        before it is interpolated.
        """
        instrument = self._detector.instrument
        mean = expected[instrument.field]
        light = np.maximum(mean, 0)  # a stripe can take a dark pixel below zero
        if self.registration.method == "none":
            return instrument.detect(light, random) + (mean - light)
        unit_noise = self._resample(random.standard_normal(expected.shape, np.float32))
        return mean + instrument.noise(light) * unit_noise[instrument.field]

    @cached_property
    def _resample(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.registration.resampler(self._detector.instrument.size)

    def _resampled(self, image: np.ndarray) -> np.ndarray:
        return self._resample(image) if image.any() else image

    def _stray_light(self) -> np.ndarray:
        """Return a glow from some point on the field's edge, over the sky's brightness; mostly zeros."""
        flaws, instrument, random = self._campaign.flaws, self._detector.instrument, self._random("stray")
        pixels = np.arange(instrument.size)
        if instrument.name != "WFI" or self._exposure.scored or random.random() >= flaws.stray_share:
            return np.zeros((instrument.size,) * 2, np.float32)
        distance = np.abs(
            instrument.field_offset(pixels, pixels[:, None]) - np.exp(2j * np.pi * random.random())
        )
        peak = flaws.stray_peak * random.uniform(_FAINTEST_STRAY, 1)
        return (peak * np.exp(-0.5 * (distance / _STRAY_WIDTH) ** 2)).astype(np.float32)

    def _random(self, purpose: str) -> np.random.Generator:
        return generator(self._campaign.seed, purpose, *self._exposure.identity)
