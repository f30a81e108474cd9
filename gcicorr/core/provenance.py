"""The record, in the header, of what was done to an image."""

import copy
from dataclasses import dataclass, field
from typing import Any

from astropy.io import fits
from astropy.nddata import NDData

from gcicorr._version import __version__
from gcicorr.core.header import header_text, set_keyword
from gcicorr.core.state import Records

COMPLETE, SKIPPED = "complete", "skipped"


@dataclass(frozen=True)
class StepRecord:
    """One slot's part in a product.

    Attributes
    ----------
    status
        ``complete``, or ``skipped`` for the given `reason`.
    references
        For each kind, the files used, as ``name@checksum``.
    refining
        Whether it ran in a pipeline that starts from L1C.
    """

    slot: str
    step: str
    correction: str
    package: str
    status: str
    reason: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    references: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    refining: bool = False


_STEPS = Records(StepRecord, "GCINSTEP", "GCIREC", "steps")


def history(ccd: NDData) -> list[StepRecord]:
    """Return what gcicorr has run on an image, in order: status, parameters, references and warnings."""
    return copy.deepcopy(read_records(ccd.meta))


def read_records(header: fits.Header) -> list[StepRecord]:
    """Return the steps that a header records."""
    return _STEPS.read(header)


def append_record(header: fits.Header, record: StepRecord) -> None:
    """Add a step to an image's record."""
    set_keyword(header, "GCIVERS", __version__, "Version of gcicorr")
    number = _STEPS.append(header, record)
    set_keyword(header, f"GCISTP{number:02d}", header_text(f"{record.slot} {record.status}"))
