"""An image's verdict and systematic errors as variables, for programs that do not read its header."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.core.assessed import budget_of, verdict_of
from gcicorr.core.budget import Budget
from gcicorr.core.header import is_set, stated
from gcicorr.core.verdict import QUALITIES, SPOILED_KEYS, Verdict
from gcicorr.io.netcdf import mission
from gcicorr.io.netcdf.day import Day

_SIZES = {
    "additive": ("image", "Error of the zero level, between 20 and 30 Earth radii (NFI: over its field)"),
    "iph": ("fraction", "Relative error of the IPH layer; systematic_additive includes it"),
    "oob": ("fraction", "Relative error of the OOB layer"),
    "responsivity": ("fraction", "Relative error of the radiance scale"),
    "flat": ("fraction", "Relative rms error that the flat field leaves"),
    "limb": ("fraction", "Relative error at 1.1 Earth radii, from the PSF"),
    "pointing": ("pixel", "Error of Earth's position, along each axis"),
}
"""The unit and the meaning of `Budget.size` for each built-in kind."""

_CAUSES = {"FLSTRAY": ("stray",), "FLMOON": ("moon_shadow",), "FLSEP": ("particle", "sep_storm")}
"""For each of the mission's flags, the words in the name of a finding that raises it."""


class Value(NamedTuple):
    """One image's value of a variable, and the arguments of `conventions.describe`."""

    name: str
    value: Any
    attributes: dict[str, Any]


def verdict_values(verdict: Verdict) -> Iterator[Value]:
    """Yield the quality in words and as a number, the reasons, and the usable radii."""
    yield Value("quality", verdict.quality, {})
    codes = {"flag_values": np.arange(len(QUALITIES), dtype=np.int8), "flag_meanings": " ".join(QUALITIES)}
    yield Value("flag_quality", np.int8(QUALITIES.index(verdict.quality)), codes)
    yield Value("quality_reasons", "\n".join(verdict.reasons), {})
    yield Value("usable_radii", verdict.usable_text, {})


def budget_values(header: fits.Header, unit: u.UnitBase, scale: float) -> Iterator[Value]:
    """Yield each kind of systematic error, and the part of it that a camera's images share.

    Errors in the image's own unit are divided by `scale`, which puts them in `unit`.
    """
    budget = budget_of(header)
    for kind in dict.fromkeys(term.kind for term in budget):
        terms = budget.of_kind(kind)
        measure, meaning = _SIZES.get(kind, (terms[0].unit, f"Error from {terms[0].description or kind}"))
        terms = tuple(term for term in terms if term.unit == measure)
        shared = Budget(tuple(term for term in terms if term.shared))
        parts = {
            "": (Budget(terms).size(kind), f"{meaning}. One sigma; NaN if it is unknown or does not apply"),
            "_shared": (
                shared.size(kind) if shared.terms else 0.0,
                f"The part of systematic_{kind} that a camera's images share, which cancels in a change",
            ),
        }
        for suffix, (size, description) in parts.items():
            value = np.nan if size is None else size / (scale if measure == "image" else 1)
            about = {"description": description, "unit": {"image": unit, "pixel": u.pix}.get(measure)}
            yield Value(f"{mission.SYSTEMATIC_PREFIX}{kind}{suffix}", np.float64(value), about)


def flag_values(header: fits.Header, verdict: Verdict) -> dict[str, np.int8]:
    """Return the mission's flags: as the input had them, or raised if a check found the same cause."""
    flags = {}
    for name, key in mission.FLAG_KEYS.items():
        own = header.get(key)
        number = own if isinstance(own, int) and abs(own) < 127 else is_set(own)
        flags[name] = np.int8(number or _raises(verdict, key))
    return flags


class Marks:
    """The flags and the quality that a day's variables state. In a product, a user may have edited them."""

    def __init__(self, day: Day) -> None:
        present = {name: key for name, key in mission.FLAG_KEYS.items() if day.find(name) is not None}
        self._flags = {key: np.nan_to_num(day.rows(name)[:, 0]) for name, key in present.items()}
        names = [name for name in ("quality", "flag_quality") if day.is_ours and day.find(name) is not None]
        self._qualities = [day.texts(name) for name in names]

    def apply(self, header: fits.Header, index: int) -> None:
        """Put in an image's header whatever its variables state and the header does not."""
        for key, flags in self._flags.items():
            flag = flags[index]
            if bool(flag) != is_set(header.get(key)) and not (flag and _raises(verdict_of(header), key)):
                header[key] = (int(flag) or int(bool(flag)), f"Spoiled by {SPOILED_KEYS[key]}")
        marked = {texts[index].strip().lower() for texts in self._qualities} - {stated(header, "QUALITY")}
        for rank, doubt in enumerate(QUALITIES):
            if rank and doubt in marked and rank > QUALITIES.index(verdict_of(header).quality):
                header["QUALITY"] = doubt


def _raises(verdict: Verdict, key: str) -> bool:
    names = (finding.name for finding in verdict.findings if finding.quality != "good")
    return any(word in name for name in names for word in _CAUSES[key])
