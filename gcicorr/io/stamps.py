"""Where in its exposure an input's time lies, if the file does not say."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from astropy.io import fits

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.core.header import stated
from gcicorr.instrument.timing import commented_fraction

STAMP_VARIABLE = "GCICORR_TIME_STAMP"

PLACES = {"start": 0.0, "middle": 0.5, "end": 1.0}
"""The fraction of the exposure that has passed at each."""

_WORDS = {"start": "start|begin(ning)?", "middle": "mid(dle|point)?|cent(re|er)", "end": "end"}
_EXPOSURE = "(exposure|integration|accumulation|observation|measurement|image)"
_SETTLING_KEYS = [f"{stem}-{moment}" for stem in ("DATE", "MJD") for moment in ("BEG", "AVG", "END")]
_assumed = ContextVar("time_stamp", default="")


def assumed_place() -> str:
    """Return the one of `PLACES` that the user has set. The default is the start."""
    place = _assumed.get() or os.environ.get(STAMP_VARIABLE, "").strip().lower() or "start"
    if place not in PLACES:
        raise ConfigError(
            f"{STAMP_VARIABLE}: there is no time stamp '{place}'. {did_you_mean(place, PLACES)}"
        )
    return place


@contextmanager
def assuming(place: str) -> Iterator[None]:
    """Set `assumed_place` inside a block, for this thread alone. Each task takes it along to its worker."""
    token = _assumed.set(place)
    try:
        yield
    finally:
        _assumed.reset(token)


def described_place(description: str) -> str | None:
    """Return the one of `PLACES` that a description names, as in ``Centre of the integration``, or None."""
    found = [
        place
        for place, words in _WORDS.items()
        if re.search(
            rf"\b({words})([ -]|( time)? of (the |each |an? )?){_EXPOSURE}|{_EXPOSURE} ({words})\b",
            description.lower(),
        )
    ]
    return found[0] if len(found) == 1 else None


def state_place(header: fits.Header) -> None:
    """Say in the comment of DATE-OBS what the user has set, unless the header itself tells what it is."""
    if (place := assumed_place()) == "start" or commented_fraction(header) is not None:
        return
    if all(stated(header, key) is None for key in _SETTLING_KEYS):
        header["DATE-OBS"] = header.get("DATE-OBS", ""), f"{place.capitalize()} of the exposure"
