"""Which exposure an image is, and how it saw Earth."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, partial
from typing import Self, TypeVar

from astropy.io import fits
from astropy.nddata import CCDData

from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame
from gcicorr.core.header import stated, whole_header
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.clock import stamp
from gcicorr.geometry.view import View
from gcicorr.instrument import keywords
from gcicorr.instrument.names import SCIENCE_FILTERS

T = TypeVar("T")

_SELECTING_KEYS = ("CHANNEL", "FILTER", "LEVEL", "DATE-OBS", "DATE-BEG", "TIME-OBS", "MJD-OBS", "TIMESYS")


@dataclass(frozen=True, order=True)
class Observation:
    """One exposure. Observations sort by time."""

    start: datetime
    channel: str
    filter: str
    exposure: float
    nadir: bool

    @classmethod
    def of(cls, ccd: CCDData) -> Self:
        """Return the exposure of an image, from its keywords and WCS."""
        header = ccd.meta if isinstance(ccd, Frame) else whole_header(ccd)
        return cls.from_header(header, view_of(ccd))

    @classmethod
    def from_header(cls, header: fits.Header, view: View) -> Self:
        """Return the exposure of an image whose pixels have not been read."""
        channel, filter_name = keywords.channel(header), keywords.filter_name(header)
        return cls(
            keywords.start_time(header), channel, filter_name, keywords.exposure(header), view.is_nadir
        )

    @cached_property
    def key(self) -> str:
        """A name that is the same for every copy of the exposure, whatever its file or format."""
        return f"{self.channel}_{self.filter}_{stamp(self.start)}"

    @property
    def configuration(self) -> str:
        """The channel and filter, as in ``WFI/LyaN``."""
        return f"{self.channel}/{self.filter}"

    @cached_property
    def middle(self) -> datetime:
        """The middle of the exposure."""
        return self.start + timedelta(seconds=self.exposure / 2)

    @cached_property
    def end(self) -> datetime:
        """The end of the exposure."""
        return self.start + timedelta(seconds=self.exposure)

    @property
    def is_science(self) -> bool:
        """Whether `process` makes an L1C product of it."""
        return self.nadir and self.filter in SCIENCE_FILTERS


@dataclass(frozen=True)
class Selector:
    """What references are chosen by. An image may state any part of it, or none."""

    channel: str | None = None
    filter: str | None = None
    time: datetime | None = None

    @classmethod
    def from_header(cls, header: fits.Header) -> Self:
        """Return as much of the channel, the filter and the start as a header states."""
        readers = (keywords.channel, keywords.filter_name)
        channel, filter_name = (if_stated(read, header) for read in readers)
        return cls(channel, filter_name, if_stated(keywords.start_time, header))

    @staticmethod
    def stated_in(header: fits.Header) -> list[object]:
        """Return the raw values of the main keywords that `from_header` reads, which is far slower."""
        return [if_stated(partial(stated, header), key) for key in _SELECTING_KEYS]

    def __str__(self) -> str:
        configuration = "/".join(filter(None, (self.channel, self.filter))) or "an image with no CHANNEL"
        return f"{configuration} on {self.time:%Y-%m-%d}" if self.time else configuration


def view_of(ccd: CCDData) -> View:
    """Return the image's view of Earth."""
    return View.shared(Camera(ccd.wcs, ccd.shape), keywords.position(ccd.meta))


def if_stated(read: Callable[..., T], source: object) -> T | None:
    """Return ``read(source)``, or None if the keywords that it needs are missing or unusable."""
    try:
        return read(source)
    except InputError:
        return None
