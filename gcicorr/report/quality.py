"""The page's tables of verdicts, systematic errors and warnings. Each counts the survey's own images."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gcicorr.core.budget import ErrorTerm
from gcicorr.core.verdict import QUALITIES, Finding
from gcicorr.report import wording
from gcicorr.report.survey import Summary


@dataclass(frozen=True)
class Remark:
    """A finding or a warning, as the first of its images has it.

    Attributes
    ----------
    name, quality, radii
        For a finding: what it is called, how grave it is, and the radii that it affects in that image.
    images
        The place of each image that has it, among the survey's.
    """

    text: str
    images: list[int]
    name: str = ""
    quality: str = ""
    radii: str = ""


@dataclass(frozen=True)
class BudgetLine:
    """One systematic error over many images, in words."""

    source: str
    size: str
    standing: str
    sharing: str
    radii: str
    images: int


def count_qualities(frames: Sequence[Summary]) -> dict[str, int]:
    """Return the number of images that have each verdict."""
    counts = Counter(frame.verdict.quality for frame in frames)
    return {quality: counts[quality] for quality in QUALITIES}


def finding_remarks(frames: Sequence[Summary]) -> list[Remark]:
    """Return each kind of finding with its images: the gravest first, and then the commonest."""
    remarks: dict[tuple[str, str, str], Remark] = {}
    for number, frame in enumerate(frames):
        for finding in frame.verdict.findings:
            key = (
                finding.name,
                finding.quality,
                frame.observation.channel if finding.quality == "good" else "",
            )
            if key not in remarks:
                remarks[key] = Remark(
                    wording.sentence(finding.reason),
                    [],
                    wording.plain_name(finding.name),
                    finding.quality,
                    _radii(finding),
                )
            remarks[key].images.append(number)
    grave_first: dict[str, int] = {quality: -rank for rank, quality in enumerate(QUALITIES)}
    return sorted(remarks.values(), key=lambda remark: (grave_first[remark.quality], -len(remark.images)))


def warning_remarks(frames: Sequence[Summary]) -> list[Remark]:
    """Return each warning with its images, the commonest first. Numbers do not tell warnings apart."""
    remarks: dict[str, Remark] = {}
    for number, frame in enumerate(frames):
        for kind, text in {re.sub(r"[-+]?\d[\d.]*", "#", text): text for text in frame.warnings}.items():
            remarks.setdefault(kind, Remark(text, [])).images.append(number)
    return sorted(remarks.values(), key=lambda remark: -len(remark.images))


def budget_lines(frames: Sequence[Summary]) -> list[BudgetLine]:
    """Return each term that counts in these images' total, with its median size and its range."""
    alike = defaultdict(list)
    for frame in frames:
        for term in frame.errors:
            alike[term.name, term.unit, term.layer, term.standing, term.shared].append(term)
    return [budget_line(terms) for terms in alike.values()]


def budget_line(terms: Sequence[ErrorTerm]) -> BudgetLine:
    """Return one term in words, as one or more images state it."""
    first, sizes = terms[0], [term.size for term in terms if term.size is not None]
    return BudgetLine(
        wording.error_source(first),
        wording.error_size(first, float(np.median(sizes)), min(sizes), max(sizes)) if sizes else "unknown",
        first.standing,
        "shared" if first.shared else "each image's own",
        wording.radii_text(first.inner, first.outer),
        len(terms),
    )


def _radii(finding: Finding) -> str:
    return wording.radii_text(*finding.radii) if finding.radii else "none"
