"""The global attributes of inputs, such as credit, terms of use and history, on their way to a product.

They travel in one header card, as JSON, so they also pass through FITS.
"""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.header import is_set, stated

Attributes = dict[str, Any]
"""Global attributes by name: text, a number, or a list of numbers."""

CREDIT_KEY = "NCGLOBAL"

RENAMED_PREFIX = "input_"
"""What a product puts before the name of an input's attribute or variable that cannot be its own."""

SIMULATED = "Simulated"
"""The attribute that a file has if any of its inputs was simulated. `TEXT` then starts with this word."""

SOFTWARE = "Software"
"""The attribute that names the program which wrote a file."""

_UNSTATED = "Not stated in the input"
MISSION = {
    "Project": "STP>Solar Terrestrial Probes",
    "Mission_group": "Carruthers",
    "Source_name": "CARRUTHERS>Carruthers Geocorona Observatory",
    "Discipline": "Space Physics>Magnetospheric Science",
    "Instrument_type": "Imaging and Remote Sensing (Magnetosphere/Earth)",
    "PI_name": _UNSTATED,
    "PI_affiliation": _UNSTATED,
}
"""ISTP's required attributes, for a product whose inputs do not state them."""

_RESTATED = re.compile(
    r"date_(start|end)|time_coverage_\w+|time_scale|bin_location|channel|conventions|coordinates|_.*"
    r"|gcifmt|gcicorr_\w+",
    re.IGNORECASE,
)
"""Attributes that describe a file's layout. A product states its own."""

_IDENTIFYING = re.compile(
    r"title|doi|id|uuid|tracking_id|spase_\w+|logical_\w+|file_?nam\w+|data_(type|version|level)|descriptor"
    r"|generat(ed|ion)_\w+|date_(created|modified|issued)|software(_version)?|parents",
    re.IGNORECASE,
)
"""Attributes that name one data set, which a product must not pass for."""

_FITS_CREDIT = {
    "ORIGIN": "institution",
    "AUTHOR": "creator_name",
    "REFERENC": "references",
    "LICENSE": "license",
    "DOI": f"{RENAMED_PREFIX}DOI",
}


def file_credit(dataset: Any) -> Attributes:
    """Return the global attributes of an open netCDF file that a product made from it should have."""
    given = {name: _plain(dataset.getncattr(name)) for name in dataset.ncattrs()}
    is_ours = str(given.get(SOFTWARE)).startswith("gcicorr")
    if is_ours:  # Its first line is our own notice.
        given["TEXT"] = str(given.get("TEXT", "")).partition("\n")[2]
    kept = []
    for name, value in given.items():
        if _IDENTIFYING.fullmatch(name):
            kept += [] if is_ours else [{RENAMED_PREFIX + name: value}]
        elif not _RESTATED.fullmatch(name) and value not in ("", MISSION.get(name)):
            kept.append({name: value})
    return merge_credit(kept)


def credit_text(dataset: Any) -> str:
    """Return `file_credit` as the value of its card; empty if there is none."""
    credit = file_credit(dataset)
    return json.dumps(credit, separators=(",", ":")) if credit else ""


def header_credit(header: fits.Header) -> Attributes:
    """Return the global attributes that a product made from this image should have."""
    own = {name: str(value) for key, name in _FITS_CREDIT.items() if (value := stated(header, key))}
    if is_set(stated(header, "SIMULATE")):
        own[SIMULATED] = "true"
    try:
        return merge_credit([json.loads(str(stated(header, CREDIT_KEY) or "{}")), own])
    except (ValueError, AttributeError):
        warn(InputWarning(f"the input's global attributes in {CREDIT_KEY} are damaged, and are left out"))
        return own


def merge_credit(sources: Iterable[Mapping[str, Any]]) -> Attributes:
    """Return the attributes of several inputs as one. Values that differ go on lines of their own."""
    merged: Attributes = {}
    for source in sources:
        for name, value in source.items():
            if merged.setdefault(name, value) != value:
                merged[name] = "\n".join(dict.fromkeys(f"{merged[name]}\n{value}".splitlines()))
    return merged


def _plain(value: Any) -> Any:
    """Return an attribute as JSON can hold it. ISTP's entries, a list of texts, become lines."""
    array = np.asarray(value)
    return array.tolist() if array.dtype.kind in "fiu" else "\n".join(map(str, array.flat))
