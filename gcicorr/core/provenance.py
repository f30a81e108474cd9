"""The record, in the header, of what was done to an image."""

import json
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any

from astropy.io import fits
from astropy.nddata import NDData
from pydantic import TypeAdapter

from gcicorr._version import __version__
from gcicorr.core.errors import InputError
from gcicorr.core.header import header_text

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


def history(ccd: NDData) -> list[StepRecord]:
    """Return what gcicorr has run on an image, in order: status, parameters, references and warnings."""
    return read_records(ccd.meta)


def read_records(header: fits.Header) -> list[StepRecord]:
    """Return the steps that a header records."""
    try:
        numbers = range(1, header.get("GCINSTEP", 0) + 1)
        return [_record_type().validate_json(header[f"GCIREC{number:02d}"]) for number in numbers]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("the record of its steps (GCINSTEP and the GCIREC keywords) is damaged") from error


def append_record(header: fits.Header, record: StepRecord) -> None:
    """Add a step to an image's record."""
    number = header.get("GCINSTEP", 0) + 1
    if number > 99:
        raise InputError("past the limit of 99 steps on one image")
    text = json.dumps({key: value for key, value in asdict(record).items() if value}, separators=(",", ":"))
    header["GCIVERS"] = __version__, "Version of gcicorr"
    header["GCINSTEP"] = number, "Number of steps recorded"
    header[f"GCISTP{number:02d}"] = header_text(f"{record.slot} {record.status}")
    # FITS gives ' and & a meaning inside long strings; JSON can spell them without either.
    header[f"GCIREC{number:02d}"] = text.replace("'", r"\u0027").replace("&", r"\u0026")


@cache
def _record_type() -> TypeAdapter[StepRecord]:
    return TypeAdapter(StepRecord)
