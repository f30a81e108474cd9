"""The verdict on an image: whether its stated errors hold, why not, and at which radii they still do."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from astropy.io import fits

from gcicorr.core.budget import Budget
from gcicorr.core.header import header_text, is_set, set_keyword, stated
from gcicorr.core.state import MAX_RECORDS, Records

Quality = Literal["good", "caution", "bad"]
QUALITIES: tuple[Quality, ...] = get_args(Quality)
"""From the best to the worst."""

SPOILED_KEYS = {"FLSTRAY": "stray light", "FLMOON": "Moon shadow", "FLSEP": "particle storm"}
"""The keywords that carry the mission's own flags."""


@dataclass(frozen=True)
class Finding:
    """What a check found in an image.

    Attributes
    ----------
    name
        Letters, digits and underscores, such as ``stray_light``. It replaces an earlier finding of the same
        name, and is the heading under which the manual says what to do.
    quality
        ``bad``: the image is not to be used. ``caution``: its errors may not hold, or had to be widened.
        ``good``: only a note, such as a known limit of the camera.
    reason
        The finding in plain words, with its size.
    size, unit
        The same size as a number, such as 25 and ``%``. None if it has none.
    inner, outer
        The tangent radii, in Earth radii, between which the image is affected. None is no bound. A note
        with neither bound affects no radius.
    owner
        The slot that found it. The runner fills it in.
    """

    name: str
    quality: Quality
    reason: str
    size: float | None = None
    unit: str = ""
    inner: float | None = None
    outer: float | None = None
    owner: str = ""

    def __post_init__(self) -> None:
        for name in ("size", "inner", "outer"):
            value = getattr(self, name)
            object.__setattr__(
                self, name, float(value) if value is not None and math.isfinite(value) else None
            )
        if not (self.name.isascii() and self.name.isidentifier()):
            raise ValueError(f"the finding {self.name!r} needs a name of letters, digits and underscores")
        if self.quality not in QUALITIES:
            raise ValueError(f"the finding {self.name!r} needs a quality of {' or '.join(QUALITIES)}")
        if not self.reason.strip():
            raise ValueError(f"the finding {self.name!r} needs a reason")

    @property
    def radii(self) -> tuple[float, float] | None:
        """The first and the last tangent radius that it affects, or None if it affects none."""
        if self.quality == "good" and self.inner is None and self.outer is None:
            return None
        return self.inner or 0.0, self.outer or math.inf


@dataclass(frozen=True)
class Verdict:
    """All that was found in an image, worst first. Get it from `Frame.verdict`."""

    findings: tuple[Finding, ...] = ()

    def get(self, name: str) -> Finding | None:
        """Return the finding of this name, if there is one."""
        return next((finding for finding in self.findings if finding.name == name), None)

    @property
    def quality(self) -> Quality:
        """The worst quality of any finding. ``good`` promises that the errors hold in the `usable` radii."""
        return max((finding.quality for finding in self.findings), key=QUALITIES.index, default="good")

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the image is not good. It is empty for one that is."""
        return tuple(finding.reason for finding in self.findings if finding.quality != "good")

    @property
    def usable(self) -> tuple[tuple[float, float], ...]:
        """The ranges of tangent radius above the limb, in Earth radii, that no finding affects."""
        start, ranges = 1.0, []
        for inner, outer in sorted(radii for finding in self.findings if (radii := finding.radii)):
            if inner > start:
                ranges.append((start, inner))
            start = max(start, outer)
        return (*ranges, (start, math.inf)) if start < math.inf else tuple(ranges)

    @property
    def usable_text(self) -> str:
        """`usable` in words: ``2 to 14``, ``beyond 2`` or ``none``."""
        texts = (f"{a:.3g} to {b:.3g}" if b < math.inf else f"beyond {a:.3g}" for a, b in self.usable)
        return ", ".join(texts) or "none"


FINDINGS = Records(Finding, "GCINFIND", "GCIFND", "findings")
"""The findings of steps. Those that follow from the budget and the mission's flags are not stored."""


def judge(header: Mapping[str, Any], budget: Budget, more: Iterable[Finding] = ()) -> Verdict:
    """Return the verdict from a header's findings, the mission's flags, and the budget's unknown terms."""
    findings = [*FINDINGS.read(header), *_mission_flags(header), *_unknown_errors(budget), *more]
    unique = {finding.name: finding for finding in findings}.values()
    return Verdict(tuple(sorted(unique, key=lambda finding: -QUALITIES.index(finding.quality))))


def outside_findings(header: Mapping[str, Any], *, is_l1c: bool) -> list[Finding]:
    """Return what the QUALITY card itself shows: that someone else set it, or that an L1C has none."""
    quality = str(stated(header, "QUALITY")).lower()
    for doubt in QUALITIES[1:]:
        if quality == doubt != stated(header, "GCIQUAL"):
            return [Finding("marked", doubt, f"its QUALITY was set to {doubt} outside gcicorr")]
    if is_l1c and "GCIQUAL" not in header and quality != "good":
        return [Finding("unchecked", "caution", "it was made without gcicorr's checks of quality")]
    return []


def write_verdict(header: fits.Header, verdict: Verdict) -> None:
    """Write the cards that show a verdict to a reader: QUALITY, QRADII, and a QREASnn for each reason."""
    set_keyword(header, "QUALITY", verdict.quality, "good: the stated errors hold; caution; bad")
    set_keyword(header, "GCIQUAL", verdict.quality, "QUALITY as gcicorr wrote it")
    set_keyword(header, "QRADII", verdict.usable_text, "[Earth radii] Where the image is usable")
    for number in range(1, MAX_RECORDS + 1):
        if number <= len(verdict.reasons):
            set_keyword(header, f"QREAS{number:02d}", header_text(verdict.reasons[number - 1]))
        elif f"QREAS{number:02d}" in header:
            del header[f"QREAS{number:02d}"]
        else:
            break


def _mission_flags(header: Mapping[str, Any]) -> Iterator[Finding]:
    if flagged := [cause for key, cause in SPOILED_KEYS.items() if is_set(stated(header, key))]:
        yield Finding("mission_flag", "caution", f"the mission flagged it for {' and '.join(flagged)}")


def _unknown_errors(budget: Budget) -> Iterator[Finding]:
    for term in budget.counted():
        if term.size is None:
            reason = f"the error from {term.description or term.name} is unknown"
            yield Finding(
                f"unknown_{term.name}", "caution", reason, None, "", term.inner, term.outer, term.owner
            )
