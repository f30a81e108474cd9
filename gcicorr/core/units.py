"""Radiance, and units as files spell them. Letter case never matters, so ``DN/S`` is not DN per siemens."""

import math
import re
from functools import lru_cache

from astropy import units as u

RADIANCE_UNIT = u.photon / u.cm**2 / u.s
"""Radiance integrated over 4 pi. It is not `astropy.units.R`, which is per steradian."""

PHOTONS_PER_RAYLEIGH = 1e6

RAYLEIGH = u.Unit(PHOTONS_PER_RAYLEIGH * RADIANCE_UNIT)
"""One Rayleigh, integrated over 4 pi like `RADIANCE_UNIT`."""

ORIGINAL_UNIT_KEY = "ORIGUNIT"
"""The keyword that keeps a BUNIT which astropy cannot parse."""

_WORDS = {
    **dict.fromkeys(("dn", "adu", "count", "ct", "cnt"), u.DN),
    **dict.fromkeys(("s", "sec", "second"), u.s),
    **dict.fromkeys(("ph", "phot", "photon"), u.photon),
    **dict.fromkeys(("a", "aa", "å", "ang", "angstrom", "ångström"), u.AA),
    **dict.fromkeys(("r", "rayleigh"), RAYLEIGH),
    **dict.fromkeys(("pix", "pixel", "px"), u.dimensionless_unscaled),
    **dict.fromkeys(("um", "micron"), u.um),
    "kr": u.Unit(1000 * RAYLEIGH),
    "cps": u.DN / u.s,
    "min": u.min,
    "w": u.W,
    "mw": u.mW,
    "erg": u.erg,
    "sr": u.sr,
    "km": u.km,
    "m": u.m,
    "cm": u.cm,
    "nm": u.nm,
}
_TOKEN = re.compile(
    r"[\s*.·]*(?P<over>/|per\b)?\s*"
    r"(?:(?P<scale>1e\+?\d\d?|10(?:\^|\*\*)\d\d?)|\((?P<group>[^()]+)\)"
    r"|(?P<word>[^\W\d_]+)(?:\^|\*\*)?\(?(?P<power>[-+]?\d)?\)?)"
)
_SUPERSCRIPTS = str.maketrans("¹²³⁻\N{MINUS SIGN}", "123--")


@lru_cache(maxsize=64)
def parse_unit(text: str) -> u.UnitBase | None:
    """Return the unit that `text` means, or None if it is unknown. Counts and adu are DN."""
    unit = _from_words(text.strip().lower().translate(_SUPERSCRIPTS))
    if unit is None:
        unit = u.Unit(text, parse_strict="silent")
    return None if isinstance(unit, u.UnrecognizedUnit) else unit


def radiance_factor(unit: u.UnitBase | None) -> float | None:
    """Return the factor from a unit to `RADIANCE_UNIT`, or None if it is not a photon radiance.

    A unit per steradian, such as `astropy.units.R`, is multiplied by 4 pi sr.
    """
    if unit is not None and unit.is_equivalent(RADIANCE_UNIT):
        return float(unit.to(RADIANCE_UNIT))
    if unit is not None and unit.is_equivalent(RADIANCE_UNIT / u.sr):
        return float(unit.to(RADIANCE_UNIT / u.sr)) * 4 * math.pi
    return None


@lru_cache(maxsize=64)
def unit_text(unit: u.UnitBase) -> str:
    """Return a BUNIT that `CCDData.read` accepts."""
    try:
        return "DN" if unit == u.DN else unit.to_string("fits")
    except ValueError:
        return unit.to_string()


def _from_words(text: str) -> u.UnitBase | None:
    unit, position, dividing = u.dimensionless_unscaled, 0, False
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or (factor := _factor(token)) is None:
            return None
        dividing = dividing or bool(token["over"])
        unit = unit / factor if dividing else unit * factor
        position = token.end()
    return unit


def _factor(token: re.Match[str]) -> u.UnitBase | None:
    if token["scale"]:
        return u.Unit(float(re.sub(r"^10(\^|\*\*)", "1e", token["scale"])))
    if token["group"]:
        return _from_words(token["group"].strip())
    word = token["word"]
    base = _WORDS.get(word, _WORDS.get(word.removesuffix("s")) if len(word) > 2 else None)
    return None if base is None else base ** int(token["power"] or 1)
