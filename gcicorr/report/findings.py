"""What the steps found, as their header keywords record it, with plain names."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from astropy.io import fits

from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated

YES_NO = "yes or no"


class Finding(NamedTuple):
    """One keyword: what it means, its `unit`, and whether it is worth a plot against time.

    A unit of ``%`` shows a share as a percentage.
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
        figures = 4 if number > 0.9 and not self.unit else 3  # A ratio near 1 needs one more.
        digits = f"{number:,.0f}" if 999 <= abs(number) < 1e6 else f"{number:z.{figures}g}"
        return digits + (self.unit if self.unit in ("%", "") else f" {self.unit}")


GROUPS = {
    "Systematic errors": (
        Finding("SYSADD", "Of the zero level", "R", True),
        Finding("SYSRESP", "Of the scale", "%"),
        Finding("SYSLIMB", "At the limb (1.1 Earth radii)", "%"),
        Finding("SYSIPH", "Of the IPH removed", "%"),
        Finding("SYSOOB", "Of the airglow removed", "%"),
    ),
    "Noise": (
        Finding("NOISEX1", "Correlation of L1B neighbours in a row", "", True),
        Finding("NOISEY1", "Correlation of L1B neighbours in a column"),
        Finding("NOISESCL", "Measured over stated"),
        Finding("CORR1", "Correlation of neighbours in the product"),
        Finding("CORRAREA", "Pixels that share an error in the product"),
    ),
    "Masked pixels": (
        Finding("NOUTLIER", "Hot pixels and tracks", "pixels", True),
        Finding("NHOTPIX", "Of those, known to be hot or dead", "pixels"),
        Finding("NSATURAT", "Saturated", "pixels"),
        Finding("NSTARS", "Stars"),
        Finding("NARTIFAC", "Stars, hot pixels and tracks left in the L1C", "", True),
    ),
    "Stripes": (
        Finding("STRIPED", "Found and removed", YES_NO),
        Finding("STRIPRMS", "Their size over a pixel's noise", "", True),
        Finding("STRIPSTP", "Step between the halves, over a pixel's noise"),
        Finding("STRIPANG", "Angle of the detector", "degrees"),
    ),
    "Pointing": (
        Finding("POINTDX", "Earth's offset in x", "pixels", True),
        Finding("POINTDY", "Earth's offset in y", "pixels", True),
        Finding("POINTED", "Corrected", YES_NO),
        Finding("POINTERR", "Error left, or assumed", "pixels"),
    ),
    "Flat field": (
        Finding("FLATVIG", "Change of response from axis to edge", "%", True),
        Finding("FLATEAST", "Slope to the east edge", "%"),
        Finding("FLATNRTH", "Slope to the north edge", "%"),
        Finding("FLATERR", "Error left", "%"),
    ),
    "Point-spread function": (
        Finding("PSFFIT", "Measured from the images", YES_NO),
        Finding("PSFFWHM", "Full width at half maximum", "pixels", True),
        Finding("PSFDFWHM", "Wider than the supplied one by", "%"),
        Finding("PSFELLIP", "Ellipticity"),
        Finding("PSFWINGS", "Light beyond 5 pixels", "%"),
        Finding("PSFVAR", "Scatter of the width over the field", "%"),
        Finding("PSFSTARS", "Stars used"),
    ),
    "Interplanetary hydrogen (IPH)": (
        Finding("IPHSEP", "Told apart from the exosphere", YES_NO),
        Finding("SOLFLUX", "Solar flux", "ph/s/cm²/Å"),
        Finding("IPHSCALE", "IPH's delayed sunlight over that flux", "", True),
        Finding("IPHSTRAY", "Stray light left, over the IPH", "%", True),
    ),
    "Residual background": (
        Finding("BKGKNOWN", "Told apart from the exosphere", YES_NO),
        Finding("BKGLEVEL", "Level removed", "R", True),
    ),
    "Responsivity": (
        Finding("RESPONS", "Used", "DN cm²/photon"),
        Finding("XCAL", "Over that of WFI/LyaN"),
        Finding("XCALDIFF", "Higher than the table's by", "%"),
        Finding("XCALAGE", "Time to the nearest pair of frames", "days"),
        Finding("OOBAGE", "Time since the airglow was measured", "days"),
    ),
    "Tie between the channels": (
        Finding("TIERATIO", "WFI over NFI", "", True),
        Finding("TIEERR", "Error of that ratio", "%"),
        Finding("TIEDUSK", "Its excess at dusk", "%"),
        Finding("TIENORTH", "Its excess in the north", "%"),
        Finding("TIESCALE", "Factor applied"),
    ),
}

_PLACES = {
    finding.key: place for place, finding in enumerate(each for group in GROUPS.values() for each in group)
}


@dataclass(frozen=True, slots=True)
class Findings:
    """One frame's values of the keywords in `GROUPS`. One that it lacks is NaN."""

    values: np.ndarray

    @classmethod
    def of(cls, header: fits.Header) -> Self:
        """Read them from the header of a frame in Rayleigh."""
        read = partial(keywords.number, header)
        found = [
            header[key] if isinstance(header.get(key), bool) else if_stated(read, key) for key in _PLACES
        ]
        return cls(np.array(found, float))

    def __getitem__(self, key: str) -> float:
        return float(self.values[_PLACES[key]])

    def described(self) -> list[tuple[str, list[tuple[str, str]]]]:
        """Return each group that has a value, with the label and the text of each value."""
        groups = {
            name: [(each.label, each.text(self[each.key])) for each in group if np.isfinite(self[each.key])]
            for name, group in GROUPS.items()
        }
        return [(name, facts) for name, facts in groups.items() if facts]


def overview(finding: Finding, values: np.ndarray) -> str:
    """Describe the values of many frames: their median and their range, or how many say yes."""
    if not (known := values[np.isfinite(values)]).size:
        return "–"  # noqa: RUF001
    median, low, high = (finding.text(value) for value in (np.median(known), known.min(), known.max()))
    if low == high:
        return median
    if finding.unit == YES_NO:
        return f"in {known.sum():.0f} of {known.size} frames"
    low, high = (text.removesuffix(finding.unit).strip() for text in (low, high))
    return f"{median} ({low} to {high})"
