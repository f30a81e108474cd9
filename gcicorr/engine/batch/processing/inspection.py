"""Describing an image that `process` cannot take, and finding which steps can."""

from dataclasses import replace

import numpy as np
from astropy.wcs import WCS

from gcicorr.core.errors import InputError, MissingReferenceError
from gcicorr.core.frame import Frame
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline

_TRIAL_SIDE = 256
"""Steps are tried on this many pixels a side, from the middle: enough for any of them, and quick."""

_TRIAL_PSF = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1])
"""Any PSF will do to learn whether a step can run once it has one."""

_FACTS = ("TELESCOP", "OBSRVTRY", "INSTRUME", "DETECTOR", "OBJECT", "DATE-OBS", "EXPTIME", "XPOSURE")


def describe_image(source: Source, pipeline: Pipeline) -> list[str]:
    """Return lines that say what an image is, and which of a pipeline's steps `run` can apply to it."""
    frame = source.read()
    values, (rows, cols) = frame.data[~frame.mask], frame.shape
    lines = [
        f"{cols} x {rows} pixels, {values.size / frame.data.size:.0%} usable, from {values.min():.4g} to "
        f"{values.max():.4g} with median {np.median(values):.4g}; unit: {str(frame.unit) or 'none'}",
        f"WCS: {', '.join(frame.wcs.wcs.ctype) if isinstance(frame.wcs, WCS) else 'none'}",
    ]
    if stated := [f"{key} = {frame.meta[key]}" for key in _FACTS if key in frame.meta]:
        lines.append("; ".join(stated))
    middle = tuple(slice(max(size - _TRIAL_SIDE, 0) // 2, (size + _TRIAL_SIDE) // 2) for size in frame.shape)
    usable = _try_steps(frame[middle], pipeline)
    lines.append(f"steps that apply, with 'gcicorr run STEP': {', '.join(usable.values()) or 'none'}")
    if others := [slot.name for slot in pipeline.slots if slot.name not in usable]:
        lines.append(f"steps that need more, such as GCI's keywords or references: {', '.join(others)}")
    return lines


def _try_steps(frame: Frame, pipeline: Pipeline) -> dict[str, str]:
    """Run each slot in turn, and return those that work: by name, how to give it to `run`."""
    usable = {}
    for slot in pipeline.slots:
        needs_psf = "psf" in slot.action.references
        library = Library(overrides={"psf": _TRIAL_PSF} if needs_psf else {})
        alone = Pipeline(slot.name, slots=(slot,), only=slot.name)
        try:
            frame = alone.apply(frame.copy(), library)
        except (InputError, MissingReferenceError):
            frame = replace(alone, slots=(replace(slot, skip=True),)).apply(frame, library)
        else:
            usable[slot.name] = slot.action.name + (" (with --override_psf=FILE)" if needs_psf else "")
    return usable
