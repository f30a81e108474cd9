"""What the steps measured, as their header keywords record it, with plain names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from astropy.io import fits

from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated
from gcicorr.report.wording import figures

YES_NO = "yes or no"


class Keyword(NamedTuple):
    """One keyword: what it means, its `unit`, and whether it is worth a plot against time.

    A unit of ``%`` shows a fraction as a percentage.
    """

    key: str
    label: str
    unit: str = ""
    plotted: bool = False

    def number(self, value: float) -> float:
        """Return a header's value in `unit`."""
        return 100 * value if self.unit == "%" else value

    def text(self, value: float) -> str:
        """Return a header's value for the page."""
        if self.unit == YES_NO:
            return "yes" if value else "no"
        number = self.number(value)
        digits = figures(number, 4 if number > 0.9 and not self.unit else 3)  # A ratio near 1 needs one more.
        return digits + (self.unit if self.unit in ("%", "") else f" {self.unit}")


GROUPS = {
    "Noise": (
        Keyword("NOISEX1", "Correlation of L1B neighbours in a row", "", True),
        Keyword("NOISEY1", "Correlation of L1B neighbours in a column"),
        Keyword("NOISESCL", "Measured over stated"),
        Keyword("CORR1", "Correlation of neighbours in the product"),
        Keyword("CORRAREA", "Pixels that share an error in the product"),
    ),
    "Masked pixels": (
        Keyword("NOUTLIER", "Hot pixels and tracks", "pixels", True),
        Keyword("NHOTPIX", "Of those, known to be hot or dead", "pixels"),
        Keyword("NSATURAT", "Saturated", "pixels"),
        Keyword("NSTARS", "Stars"),
        Keyword("NARTIFAC", "Stars, hot pixels and tracks left in the L1C", "", True),
    ),
    "Stripes": (
        Keyword("STRIPED", "Found and removed", YES_NO),
        Keyword("STRIPRMS", "Their size over a pixel's noise", "", True),
        Keyword("STRIPSTP", "Step between the halves, over a pixel's noise"),
        Keyword("STRIPANG", "Angle of the detector", "degrees"),
    ),
    "Pointing": (
        Keyword("POINTDX", "Earth's offset in x", "pixels", True),
        Keyword("POINTDY", "Earth's offset in y", "pixels", True),
        Keyword("POINTED", "Corrected", YES_NO),
    ),
    "Flat field": (
        Keyword("FLATVIG", "Change of response from axis to edge", "%", True),
        Keyword("FLATEAST", "Slope to the east edge", "%"),
        Keyword("FLATNRTH", "Slope to the north edge", "%"),
    ),
    "Point-spread function": (
        Keyword("PSFFIT", "Measured from the images", YES_NO),
        Keyword("PSFFWHM", "Full width at half maximum", "pixels", True),
        Keyword("PSFDFWHM", "Wider than the supplied one by", "%"),
        Keyword("PSFELLIP", "Ellipticity"),
        Keyword("PSFWINGS", "Light beyond 5 pixels", "%"),
        Keyword("PSFVAR", "Scatter of the width over the field", "%"),
        Keyword("PSFSTARS", "Stars used"),
    ),
    "Interplanetary hydrogen (IPH)": (
        Keyword("IPHSEP", "Told apart from the exosphere", YES_NO),
        Keyword("SOLFLUX", "Solar flux", "ph/s/cm²/Å"),
        Keyword("IPHSCALE", "Its delayed sunlight over the solar flux", "", True),
        Keyword("IPHSTRAY", "Stray light left, over the IPH", "%", True),
    ),
    "Residual background": (
        Keyword("BKGKNOWN", "Told apart from the exosphere", YES_NO),
        Keyword("BKGLEVEL", "Level removed", "R", True),
    ),
    "Responsivity": (
        Keyword("RESPONS", "Used", "DN cm²/photon"),
        Keyword("XCAL", "Over that of WFI/LyaN"),
        Keyword("XCALDIFF", "Higher than the table's by", "%"),
        Keyword("XCALAGE", "Time to the nearest pair of images", "days"),
        Keyword("OOBAGE", "Time since the airglow was measured", "days"),
    ),
    "Tie between the cameras": (
        Keyword("TIERATIO", "WFI over NFI", "", True),
        Keyword("TIEERR", "Error of that ratio", "%"),
        Keyword("TIEDUSK", "Its excess at dusk", "%"),
        Keyword("TIENORTH", "Its excess in the north", "%"),
        Keyword("TIESCALE", "Factor applied"),
    ),
}

KEYWORDS = [(name, keyword) for name, group in GROUPS.items() for keyword in group]
"""Every keyword, after the name of its group."""

_PLACES = {keyword.key: place for place, (_, keyword) in enumerate(KEYWORDS)}


@dataclass(frozen=True, slots=True)
class Measured:
    """One image's values of the keywords in `GROUPS`. One that it lacks is NaN."""

    values: np.ndarray

    @classmethod
    def of(cls, header: fits.Header) -> Self:
        """Return the values in the header of a frame that is in Rayleigh."""
        read = partial(keywords.number, header)
        found = [
            header[key] if isinstance(header.get(key), bool) else if_stated(read, key) for key in _PLACES
        ]
        return cls(np.array(found, float))

    def __getitem__(self, key: str) -> float:
        return float(self.values[_PLACES[key]])

    def any(self) -> bool:
        """Say whether the image has any of the keywords."""
        return bool(np.isfinite(self.values).any())

    def texts(self) -> list[str]:
        """Return each value in words, in the order of `GROUPS`; empty for one that it lacks."""
        return [each.text(self[each.key]) if np.isfinite(self[each.key]) else "" for _, each in KEYWORDS]


class OverviewLine(NamedTuple):
    """One keyword, with its values in words for each of several sets of images."""

    group: str
    label: str
    key: str
    cells: list[str]


def overview(sets: Sequence[Sequence[Measured]]) -> list[OverviewLine]:
    """Return a line for each keyword that any image has."""
    lines = []
    for group, each in KEYWORDS:
        cells = [_spread(each, np.array([image[each.key] for image in images])) for images in sets]
        if any(cells):
            lines.append(OverviewLine(group, each.label, each.key, cells))
    return lines


def _spread(keyword: Keyword, values: np.ndarray) -> str:
    """Return the values of many images in words: their median and their range, or how many say yes."""
    if not (known := values[np.isfinite(values)]).size:
        return ""
    median, low, high = (keyword.text(value) for value in (np.median(known), known.min(), known.max()))
    if low == high:
        return median
    if keyword.unit == YES_NO:
        return f"in {known.sum():.0f} of {known.size} images"
    low, high = (text.removesuffix(keyword.unit).strip() for text in (low, high))
    return f"{median} ({low} to {high})"
