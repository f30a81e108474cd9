"""A `Source` as plain data, so that a database can judge what was made of an input without its file."""

from collections.abc import Mapping
from dataclasses import astuple
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from gcicorr.engine.batch.inputs.source import Source
from gcicorr.engine.order import ProcessingState, SlotState
from gcicorr.instrument.observation import Observation, Selector
from gcicorr.references.base import Footprint

_PLAIN = ("index", "count", "format", "digest", "spoiled", "input_name", "size", "modified")

_DECIMALS = 5
"""Directions are kept to 2 arcseconds, a small part of a pixel."""


def to_record(source: Source) -> dict[str, Any]:
    """Return what decides an image's role, its product's name and its fingerprint, as JSON would give it."""
    assert source.footprint is not None
    start, *others = astuple(source.exposure())
    state = source.state
    return {
        **{name: getattr(source, name) for name in _PLAIN},
        "observation": [start.isoformat(), *others[:-1], bool(others[-1])],
        "state": [
            state.level,
            *([list(slot) for slot in part] for part in (state.calibration, state.refinement)),
        ],
        "history": list(source.history),
        "directions": source.footprint.directions.round(_DECIMALS).tolist(),
    }


def from_record(path: Path, record: Mapping[str, Any]) -> Source:
    """Return the image that `to_record` described, as one of the file at `path`."""
    start, *others = record["observation"]
    seen = Observation(datetime.fromisoformat(start), *others)
    level, calibration, refinement = record["state"]
    return Source(
        path,
        **{name: record[name] for name in _PLAIN},
        selector=Selector(seen.channel, seen.filter, seen.start),
        observation=seen,
        history=tuple(record["history"]),
        state=ProcessingState(
            level, *(tuple(map(SlotState._make, part)) for part in (calibration, refinement))
        ),
        footprint=Footprint(seen.channel, seen.filter, seen.middle, np.array(record["directions"])),
    )
