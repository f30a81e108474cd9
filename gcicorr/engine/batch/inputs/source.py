"""One image in one file, as far as its header describes it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from gcicorr.caldb.catalog import UsedReferences
from gcicorr.core.checksums import file_digest
from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame
from gcicorr.core.provenance import StepRecord, read_records
from gcicorr.core.verdict import Verdict
from gcicorr.engine import files
from gcicorr.engine.order import ProcessingState
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.view import View
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Observation, Selector
from gcicorr.io.checks import check_pixels
from gcicorr.io.wcs import header_wcs
from gcicorr.references.base import Footprint

_SAMPLE_POINTS = np.append(0, np.outer([0.45, 0.9], np.exp(2j * np.pi * np.arange(8) / 8)))
"""Where a footprint samples the round field, as x + iy in half-widths: the centre, and two rings of 8."""

_STAMPS = {"made_from": "GCIHASH", "input_name": "GCIINPUT", "pipeline_name": "GCIPIPE"}


@dataclass(frozen=True, slots=True)
class Source:
    """One image in one file.

    Attributes
    ----------
    observation, problem
        The exposure; or None, and what the header lacks to tell. Some steps need no more than pixels.
    unreadable
        Whether `problem` rules out every use.
    history
        The names of the slots, steps and corrections that it records, run or skipped.
    state
        Its level, and the corrections that have been run on it.
    footprint
        When and where it looks, if it has an `observation`.
    verdict
        Its quality, if it is L1C or has been judged.
    size, modified
        The bytes in its file, and when that was last written, in nanoseconds since 1970.
    records, made_from, input_name, pipeline_name
        For a product: the record of each slot, the checksum of its input and settings, and two names.
    """

    path: Path
    index: int
    count: int
    format: str
    digest: str
    selector: Selector = Selector()  # noqa: RUF009
    observation: Observation | None = None
    off_nadir: float | None = None
    problem: str | None = None
    unreadable: bool = False
    spoiled: str | None = None
    history: tuple[str, ...] = ()
    state: ProcessingState = ProcessingState()  # noqa: RUF009
    from_folder: bool = False
    footprint: Footprint | None = field(default=None, compare=False)
    made_from: str | None = None
    input_name: str | None = None
    pipeline_name: str | None = None
    records: tuple[StepRecord, ...] = field(default=(), compare=False)
    verdict: Verdict | None = field(default=None, compare=False)
    size: int = field(default=0, compare=False)
    modified: int = field(default=0, compare=False)

    @property
    def references(self) -> UsedReferences:
        """The references that each slot used."""
        return {record.slot: record.references for record in self.records}

    @property
    def level(self) -> str | None:
        """The level that its header states, such as L1B."""
        return self.state.level

    @property
    def is_earlier_product(self) -> bool:
        """Whether it may be in an input folder only because an earlier run wrote it there."""
        return self.from_folder and bool(self.history)

    @property
    def is_science(self) -> bool:
        """Whether ``process`` makes an L1C product of it."""
        return self.observation is not None and self.observation.is_science

    def exposure(self) -> Observation:
        """Return the `observation` of an image that is known to have one."""
        assert self.observation is not None, self.problem
        return self.observation

    def is_copy_of(self, other: "Source") -> bool:
        """Say whether two images are known to be alike: the same bytes, or products of the same making."""
        same_bytes = bool(self.digest) and (self.digest, self.index) == (other.digest, other.index)
        return same_bytes or (bool(self.made_from) and self.made_from == other.made_from)

    def read(self) -> Frame:
        """Return the image, or raise `InputError` for an empty or saturated one."""
        frame = files.read(self.path, self.index)
        check_pixels(frame)
        return frame

    def __str__(self) -> str:
        return f"{self.path}[{self.index}]" if self.count > 1 else str(self.path)


def scan(path: Path, *, checksum: bool = False) -> list[Source]:
    """Return a description of each image of a file. With `checksum`, the file is read whole."""
    reader = files.reader_for(path)
    headers = reader.headers(path)
    if not headers:
        raise InputError("it holds no image")
    digest, status = file_digest(path) if checksum else "", path.stat()
    first = Source(
        path, 0, len(headers), reader.name, digest, size=status.st_size, modified=status.st_mtime_ns
    )
    return [_described(replace(first, index=index), header) for index, header in enumerate(headers)]


def _described(source: Source, header: fits.Header | Exception) -> Source:
    if isinstance(header, Exception):
        return replace(source, problem=str(header), unreadable=True)
    source = replace(
        source, selector=Selector.from_header(header), state=ProcessingState(keywords.level(header))
    )
    stamps = {name: str(header[key]) for name, key in _STAMPS.items() if key in header}
    source = replace(source, **stamps)  # type: ignore[arg-type]
    try:
        records = read_records(header)
        history = tuple(name for record in records for name in (record.slot, record.step, record.correction))
        source = replace(source, history=history, records=tuple(records))
        source = replace(source, state=ProcessingState.of(header), spoiled=keywords.spoiled(header))
        source = replace(source, verdict=files.stated_verdict(header))
        keywords.channel(header)
        view = View(
            Camera(header_wcs(header), (header["NAXIS2"], header["NAXIS1"])), keywords.position(header)
        )
        observation = Observation.from_header(header, view)
        footprint = _footprint(observation, view.camera)
        return replace(source, observation=observation, off_nadir=view.off_nadir, footprint=footprint)
    except InputError as error:
        return replace(source, problem=str(error))


def _footprint(observation: Observation, camera: Camera) -> Footprint:
    rows, cols = camera.shape
    directions = camera.directions((1 + _SAMPLE_POINTS.real) * cols / 2, (1 + _SAMPLE_POINTS.imag) * rows / 2)
    return Footprint(observation.channel, observation.filter, observation.middle, directions)
