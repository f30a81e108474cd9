"""The outer exosphere as it is seen: a halo that moves with Earth and falls to zero."""

import numpy as np

PIVOT = 20.0
"""The radius, in Earth radii, at which every term of the halo is 1."""

_POWERS = {0: (1.5, 2, 2.5, 3, 4, 5, 6), 1: (1.5, 2, 3, 4), 2: (1.5, 2, 3, 4), 3: (2, 3), 4: (2, 3)}
"""The power laws of each harmonic of azimuth."""

_TERMS = [
    (m, power, wave)
    for m, powers in _POWERS.items()
    for power in powers
    for wave in (np.cos, np.sin)[: 1 + bool(m)]
]

SPREAD = np.array([(1.0, 0.3, 0.3, 0.05, 0.05)[m] * min(1, 0.5 ** (power - 3)) for m, power, _ in _TERMS])
"""The size to expect of each term, in units of the halo's brightness at `PIVOT`."""

FLICKERING = [index for index, (m, power, _) in enumerate(_TERMS) if m == 0 and power in (2, 3, 4)]
"""The terms that may differ from one frame to the next."""


def halo_basis(radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return each term, a power law of radius times a harmonic of azimuth, as a column."""
    falls = {power: (radius / PIVOT) ** -power for power in {power for _, power, _ in _TERMS}}
    waves = {(m, wave): wave(m * azimuth) for m, wave in {(m, wave) for m, _, wave in _TERMS}}
    return np.stack([falls[power] * waves[m, wave] for m, power, wave in _TERMS], axis=1)


def halo_brightness(radius: np.ndarray, value: np.ndarray) -> float:
    """Return a rough brightness of the halo at `PIVOT`, from how a nadir frame falls outwards."""
    terms = np.stack([np.ones_like(radius), (radius / PIVOT) ** -2.5], axis=1)
    weight = radius[:, None]
    return float(max(np.linalg.lstsq(terms * weight, value * radius)[0][1], 0))
