"""The defects of a detector, on its own pixels. Heights are in sigmas of an image's typical noise."""

from functools import cached_property

import numpy as np

from gcicorr.instrument.names import CHANNELS
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.instrument import FULL_SIZE, Instrument
from gcicorr.simulate.seeds import generator, log_uniform

_TRACK_PIXELS = (2, 20)  # shortest and longest


class Detector:
    """One channel's fixed defects, and the maker of those that are new in each image.

    Attributes
    ----------
    index
        Which of a pair of settings (NFI, WFI) is this channel's.
    """

    def __init__(self, campaign: Campaign, instrument: Instrument) -> None:
        self.instrument, self.index = instrument, list(CHANNELS).index(instrument.name)
        self._seed, self._flaws = campaign.seed, campaign.flaws
        self._shape = (instrument.size, instrument.size)

    @cached_property
    def flat(self) -> np.ndarray:
        """The smooth response on L1B's pixels: a parabola of vignetting and a slope, 1 on the axis."""
        flaws, pixels = self._flaws, np.arange(self.instrument.size)
        angles = flaws.flat_slope_angles
        angle = angles[self.index] if angles else self._random("flat slope").uniform(0, 360)
        offset = self.instrument.field_offset(pixels, pixels[:, None])
        uphill = (offset * np.exp(-1j * np.radians(angle))).real
        return (1 - flaws.vignetting * np.abs(offset) ** 2 + flaws.flat_slope * uphill).astype(np.float32)

    @cached_property
    def gain_errors(self) -> np.ndarray:
        """The relative error of each pixel's response."""
        return self._flaws.flat_scatter * self._random("gains").standard_normal(self._shape, np.float32)

    @cached_property
    def dead(self) -> np.ndarray:
        """1 on the dead pixels, and 0 elsewhere."""
        return (self._random("dead pixels").random(self._shape) < self._flaws.dead_share).astype(np.float32)

    @cached_property
    def hot(self) -> np.ndarray:
        """The height of each hot pixel, and 0 elsewhere."""
        random, image = self._random("hot pixels"), np.zeros(self._shape, np.float32)
        chosen = random.random(self._shape) < self._flaws.hot_share
        image[chosen] = log_uniform(random, self._flaws.outlier_sigmas, int(chosen.sum()))
        return image

    def tracks(self, random: np.random.Generator) -> np.ndarray:
        """Return straight particle tracks, one pixel wide. A smaller image keeps their number per pixel."""
        size, image = self.instrument.size, np.zeros(self._shape, np.float32)
        count = int(np.ceil(self._flaws.tracks * (size / FULL_SIZE[self.instrument.name]) ** 2))
        for height in log_uniform(random, self._flaws.outlier_sigmas, count):
            steps = np.arange(round(log_uniform(random, _TRACK_PIXELS, 1)[0]))
            path = complex(*random.uniform(0, size, 2)) + steps * np.exp(2j * np.pi * random.random())
            image[path.imag.astype(int) % size, path.real.astype(int) % size] = height
        return image

    def stripes(self, random: np.random.Generator) -> np.ndarray:
        """Return an offset for each column of the lower and upper halves, with a step between the halves."""
        size = self.instrument.size
        offsets = self._flaws.stripe_sigmas * random.standard_normal((2, size))
        offsets += self._flaws.half_step_sigmas * random.standard_normal() * np.array([[-0.5], [0.5]])
        return np.repeat(offsets.astype(np.float32), (size // 2, size - size // 2), axis=0)

    def _random(self, purpose: str) -> np.random.Generator:
        return generator(self._seed, purpose, self.instrument.name)
