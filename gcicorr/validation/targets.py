"""The accuracy that gcicorr aims for, as limits on the figures of `compare`."""

import math
from collections.abc import Mapping

IDEAL_COVERAGE = 68.3

_CLEAN = {
    "inner_ring_bias": 0.5,
    "iph_bias": 0.8,
    "iph_scatter": 0.15,
    "noise_ratio": 1.0,
    "ripple_loss": 10,
    "coverage": 4,
    "stars_left": 5,
    "false_stars": 0.05,
    "moon_kept": 0,
    "field_lost": 2,
}
_FLIGHT = _CLEAN | {"inner_ring_bias": 0.6, "iph_scatter": 0.5, "noise_ratio": 0.9, "stars_left": 10}
_REFINED: dict[str, float] = {"coverage": 6, "moon_kept": 0, "field_lost": 3}
_OOB = {"oob_bias": 0.15, "oob_scatter": 0.25}

TARGETS: dict[str, dict[str, dict[str, float]]] = {
    "clean": {"NFI": _CLEAN | _OOB | {"outer_ring_bias": 0.3}, "WFI": _CLEAN | {"outer_ring_bias": 0.6}},
    "flight": {
        "NFI": _FLIGHT | _OOB | {"outer_ring_bias": 0.5, "inner_bins": 2, "outer_bins": 2},
        "WFI": _FLIGHT | {"outer_ring_bias": 0.6, "outer_bins": 3, "outer_sigmas": 2.5, "outer_stated": 1},
    },
    "refined": {
        "NFI": _REFINED | {"outer_ring_bias": 2},
        "WFI": _REFINED
        | {"inner_ring_bias": 3, "outer_ring_bias": 2.5, "outer_sigmas": 2.5, "outer_stated": 3},
    },
}
"""The largest magnitude of each figure, by kind of data and channel. Coverage counts from 68.3."""

_NEED_AN_OBJECT = ("ripple_loss", "stars_left", "false_stars", "moon_kept")


def missed(figures: Mapping[str, float], channel: str, level: str) -> dict[str, float]:
    """Return the figures that miss their `TARGETS`.

    A figure that is absent is returned as NaN, unless it needs a ripple, a bright star, star-free sky or
    the Moon, which not every scene has.
    """
    result = {}
    for name, limit in TARGETS[level][channel].items():
        if name in figures or name not in _NEED_AN_OBJECT:
            value = figures.get(name, math.nan)
            if not abs(value - IDEAL_COVERAGE * (name == "coverage")) <= limit:
                result[name] = value
    return result
