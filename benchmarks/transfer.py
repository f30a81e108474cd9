"""``python -m benchmarks.transfer``: the deblur's transfer function."""

from collections.abc import Iterable, Sequence

import numpy as np

from gcicorr.algorithms.common.filters import convolve
from gcicorr.algorithms.deblur.restore import deblur
from gcicorr.simulate import PRESETS, Simulator

PERIODS = (10, 8, 6, 5, 4, 3)
POINTS = (5, 10, 30)
_SIDE, _INSIDE = 512, np.s_[40:-40, 40:-40]


def transfer_function() -> None:
    """Print the fraction of a wave's amplitude, and of a point's flux in its peak, that is left."""
    noise = np.random.default_rng(0).normal(size=(_SIDE, _SIDE)).astype(np.float32)
    y, x = np.indices(noise.shape)
    waves = [np.cos(2 * np.pi * (0.8 * x + 0.6 * y) / period) for period in PERIODS]
    points = (x % 32 == 15) & (y % 32 == 17)
    rows = []
    for channel, psf in Simulator(PRESETS["bright"]).references().psf.items():
        for gain, amplitude in ((None, 100), (0.4, 1), (0.7, 1), (0.7, 10), (0.7, 100), (1.5, 1)):
            scenes = [*(amplitude * wave for wave in waves), *(peak / psf.max() * points for peak in POINTS)]
            images = [convolve(scene.astype(np.float32), psf) + noise for scene in scenes]
            if gain:
                images = [deblur(image, np.ones_like(noise), psf, noise_gain=gain).image for image in images]
            fractions = [
                (image * scene)[_INSIDE].sum() / (scene**2)[_INSIDE].sum()
                for image, scene in zip(images, scenes, strict=True)
            ]
            rows.append(
                [
                    channel,
                    gain or "L1B",
                    amplitude if gain else "any",
                    *(f"{fraction:z.2f}" for fraction in fractions),
                ]
            )
    headings = [*(f"{period} px" for period in PERIODS), *(f"Point, {peak} sigma" for peak in POINTS)]
    _print_table(["PSF", "noise_gain", "Wave, sigma", *headings], rows)


def _print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


if __name__ == "__main__":
    transfer_function()
