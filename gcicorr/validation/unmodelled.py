"""Flaws that neither the simulator nor any step has a model of. They are laid on finished L1B images."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy import ndimage

from gcicorr.simulate import Campaign, Exposure, Simulator

Flaw = Callable[[np.ndarray, Exposure], np.ndarray]
"""It returns a changed image, (rows, cols) in DN, whose surroundings have been filled with its sky."""


@dataclass(frozen=True)
class Spoiler:
    """Lays a flaw on a campaign's files: on all if it is `lasting`, and else on every other scored frame."""

    flaw: Flaw
    lasting: bool

    def touched(self, campaign: Campaign) -> list[Exposure]:
        """Return the exposures that get the flaw."""
        schedule = Simulator(campaign).schedule
        if self.lasting:
            return schedule
        scored = (
            [each for each in schedule if each.scored and each.channel == name] for name in ("NFI", "WFI")
        )
        # The two cameras are never spoilt together, since they have their own optics and detectors.
        return [each for start, own in enumerate(scored) for each in own[start::2]]

    def __call__(self, campaign: Campaign, folder: Path) -> None:
        for exposure in self.touched(campaign):
            with fits.open(folder / f"{exposure.stem}_l1b.fits", "update") as hdus:
                image = hdus[0].data
                field = image != 0
                filled = np.where(field, image, np.median(image[field])).astype(np.float32)
                image[field] = self.flaw(filled, exposure)[field]


def ghost(image: np.ndarray, exposure: Exposure) -> np.ndarray:
    """A reflection adds 1.5% of the scene, out of focus and an eighth of the field away."""
    size = len(image)
    blurred = ndimage.gaussian_filter(image - np.median(image), size / 80)
    return image + 0.015 * np.roll(blurred, (size // 8, -size // 20), (0, 1))


def nonlinearity(image: np.ndarray, exposure: Exposure) -> np.ndarray:
    """The gain sags with the count rate, by 4% at 10 times the median of NFI and 60 times that of WFI."""
    knee = np.median(image) * (10 if exposure.channel == "NFI" else 60)
    return image / (1 + 0.04 * np.maximum(image, 0) / knee)


def dust(image: np.ndarray, exposure: Exposure) -> np.ndarray:
    """A speck dims a patch, a sixth of the field across, by 4%."""
    y, x = np.ogrid[0 : 1 : len(image) * 1j, 0 : 1 : len(image) * 1j]
    return image * (1 - 0.04 * np.exp(-((x - 0.66) ** 2 + (y - 0.38) ** 2) / (2 * 0.04**2)))


def gain_jump(image: np.ndarray, exposure: Exposure) -> np.ndarray:
    """The intensifier's voltage is off, and the gain 4% high."""
    return 1.04 * image


def smear(image: np.ndarray, exposure: Exposure) -> np.ndarray:
    """The pointing drifts during the exposure, by 5 pixels of a full-size image."""
    length = max(round(len(image) / (200 if exposure.channel == "NFI" else 100)), 3)
    smooth = ndimage.gaussian_filter(image, 1)  # The noise comes after the smear, and so is kept.
    return image + ndimage.uniform_filter1d(smooth, length | 1, axis=1) - smooth


def pickup(image: np.ndarray, exposure: Exposure) -> np.ndarray:
    """Interference adds a wave of 2% of the median across the rows, three periods to the field."""
    phase = 6 * np.pi * np.arange(len(image)) / len(image) + exposure.start.day
    return image + 0.02 * np.median(image) * np.sin(phase)[:, None]


def dark_offset(image: np.ndarray, exposure: Exposure) -> np.ndarray:
    """Too much dark current was subtracted: 5% of the median."""
    return image - 0.05 * np.median(image)


UNMODELLED = {
    "ghost": Spoiler(ghost, lasting=True),
    "nonlinearity": Spoiler(nonlinearity, lasting=True),
    "dust": Spoiler(dust, lasting=True),
    "gain jump": Spoiler(gain_jump, lasting=False),
    "smear": Spoiler(smear, lasting=False),
    "pickup": Spoiler(pickup, lasting=False),
    "dark offset": Spoiler(dark_offset, lasting=False),
}
