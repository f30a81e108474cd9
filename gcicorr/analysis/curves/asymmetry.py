"""One half of a ring over the other, with the error that the direction of view adds.

The spacecraft is up to 28 degrees from the Sun-Earth line. One half of its image is then nearer to noon than
the other, and a difference between day and night looks like one between dusk and dawn. No choice of sectors
parts the two in a single image, so the ratio's error includes it.
"""

import numpy as np

from gcicorr.analysis.binned.measurement import Measurement
from gcicorr.analysis.grid import BinGrid

RATIOS = {"dusk_over_dawn": (1, -1, -1, 1), "north_over_south": (1, 1, -1, -1)}
"""For each ratio, whether each quadrant, counted from dusk through north, lies above or below the line."""


def asymmetries(image: Measurement, grid: BinGrid) -> dict[str, np.ndarray]:
    """Return each ratio, its ``_error``, and the ``_viewing`` part of that error, for each ring of a grid.

    A common scale cancels, and an additive error nearly does.
    """
    quadrants = image.bins(BinGrid.of(grid.edges, 4, grid.radius))
    columns: dict[str, np.ndarray] = {}
    means, cosines = quadrants.even_mean.reshape(-1, 4), quadrants.towards[:, 0].reshape(-1, 4)
    for name, signs in RATIOS.items():
        above = np.array(signs) > 0
        over, under = means[:, above].sum(axis=1), means[:, ~above].sum(axis=1)
        under = np.where((over > 0) & (under > 0), under, np.nan)
        ratio = over / under
        variance = (quadrants.error.reshape(-1, 4) ** 2 * np.where(above, 1, ratio[:, None] ** 2)).sum(axis=1)
        for effect in quadrants.even_effects:
            modes = effect.modes.reshape(len(effect.modes), -1, 4)
            shifts = modes[..., above].sum(axis=-1), -ratio * modes[..., ~above].sum(axis=-1)
            if effect.pattern == "patchy":
                variance += effect.error_of(np.hypot(*shifts)) ** 2
            else:
                variance += effect.error_of(*shifts) ** 2
        viewing = ratio * image.priors.day_night_gradient * np.abs(cosines @ signs) / 2
        error = np.hypot(np.sqrt(variance) / under, viewing)
        columns |= {name: ratio, f"{name}_error": error, f"{name}_viewing": viewing}
    return columns
