"""The pipeline that users hold: a plan, with the means to load, change, run and save it."""

import logging
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, Self

from astropy.nddata import NDData

from gcicorr.core.errors import InputError, InputWarning, StepOrderError, naming, warn
from gcicorr.core.frame import Frame, as_frame, header_text
from gcicorr.engine import runner
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.files import read, split_index
from gcicorr.engine.library import Library
from gcicorr.engine.order import ProcessingState, correction_of
from gcicorr.engine.parameters import underscored
from gcicorr.engine.pipeline import editing, loading, pipeline_file
from gcicorr.engine.pipeline.plan import Plan
from gcicorr.engine.pipeline.saving import Saving, image_stem
from gcicorr.engine.pipeline.slot import Slot
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Selector

DEFAULT_PIPELINE = "l1b_to_l1c"

log = logging.getLogger("gcicorr")


class Pipeline(Plan):
    """Steps in named slots, with the calibrations that make their references. It never changes.

    Get one from `load`, and a changed one from `with_settings`.
    """

    @classmethod
    def load(cls, source: str | PathLike[str] = DEFAULT_PIPELINE) -> Self:
        """Return a pipeline by its name, from a YAML file, or from the record in a product."""
        return cls(**vars(loading.load_plan(source)))

    @classmethod
    def of(cls, action: type[BaseStep] | type[Calibration]) -> Self:
        """Return the pipeline that runs one step, or one calibration after the steps that it needs."""
        return cls(**vars(loading.plan_of(action)))

    def with_settings(self, /, steps: Mapping[str, Mapping[str, Any]] | None = None, **settings: Any) -> Self:
        """Return a pipeline with other settings.

        Parameters
        ----------
        steps
            For any slot of a step or a calibration: parameters, ``skip``, ``use`` and the like.
        **settings
            ``override_<kind>``, with a file or an object. For a single step, also its parameters.
        """
        return editing.configured(self, steps, settings)

    def call(
        self,
        image: NDData | str | PathLike[str],
        *,
        caldb: str | PathLike[str] | None = None,
        steps: Mapping[str, Mapping[str, Any]] | None = None,
        **settings: Any,
    ) -> Frame:
        """Run the steps on an image or a file, against the database as it stands, and return a new image.

        Parameters
        ----------
        caldb
            The calibration database. The default is ``GCICORR_CALDB``, or none.
        steps, **settings
            The settings that `with_settings` takes, and these, which write files as stpipe does:

            ``save_results``
                Write the result, as ``frame_l1c.fits`` for ``frame_l1b.fits``. An image that comes as
                an object is named by its channel and time. In `steps`, write the image after that slot.
            ``output_dir``, ``output_file``, ``suffix``
                The folder (by default the working one), the result's name, or its ending.
            ``overwrite``
                Replace a file that gcicorr did not write.
        """
        settings = underscored(settings)
        own = type(self.steps[self.only]).model_fields if self.only in self.steps else ()
        saving = Saving.taken_from(settings, but=own)
        pipeline = self.with_settings(steps, **settings)
        library = pipeline.library(Library.open(caldb))
        if isinstance(image, str | PathLike):
            file, _ = split_index(Path(image).expanduser())
            with naming(file):
                return pipeline._apply_and_save(read(image), library, saving, file)
        return pipeline._apply_and_save(as_frame(image), library, saving, None)

    def save(self, path: str | PathLike[str]) -> None:
        """Write every setting to a YAML file that `load` turns back into this pipeline."""
        pipeline_file.save_plan(self, Path(path).expanduser())

    def apply(self, frame: Frame, library: Library, start: int = 0, stop: int | None = None) -> Frame:
        """Return a frame after the slots, or a range of them. The given frame may be changed in place."""
        for _, result in self.walk(frame, library, start, stop):
            frame = result
        return frame

    def walk(
        self, frame: Frame, library: Library, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[Slot[BaseStep], Frame]]:
        """Yield each slot with the frame after it. A whole pipeline resumes a partly corrected image."""
        done: frozenset[str] = frozenset()
        if not self.is_single_step:
            state = ProcessingState.of(frame.meta)
            if start == 0 and (self.refines or self.makes_radiance) and (reason := self.refusal(state)):
                raise StepOrderError(reason)
            done = self.already_applied(state)
            frame.meta["GCIPIPE"] = header_text(self.name)
        selector, stated_then = Selector(), None
        for slot in self.slots[start:stop]:
            if correction_of(slot.action) in done:
                log.debug("%s: already applied", slot.name)
            else:
                if (stated_now := Selector.stated_in(frame.meta)) != stated_then:  # A step may change them.
                    selector, stated_then = Selector.from_header(frame.meta), stated_now
                frame = self._run_slot(slot, frame, library, selector)
            yield slot, frame

    def library(self, base: Library) -> Library:
        """Return a library with this pipeline's overrides, which prefers its calibrations' results."""
        if self.is_single_step:
            return base.overridden(self.overrides)
        slots = self.calibration_slots
        producers = {slot.action.makes: slot.action.name for slot in slots}
        skipped = frozenset(slot.action.makes for slot in slots if slot.skip and not self.only)
        return replace(base, producers=producers, skipped=skipped).overridden(self.overrides)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker imports local steps for itself: their classes cannot be pickled.
        document = pickle.dumps(pipeline_file.as_document(self, portable=False))
        return _rebuild, (document, tuple(slot.package for slot in self.all_slots))

    def _run_slot(self, slot: Slot[BaseStep], frame: Frame, library: Library, selector: Selector) -> Frame:
        step = runner.PlacedStep(slot.action, slot.name, slot.package, self.refines)
        if reason := slot.skip_reason(selector):
            step.record_skip(frame, reason)
            return frame
        # A slot that is limited to some channels or filters refuses an image that does not state its own.
        if slot.channels:
            keywords.channel(frame.meta)
        if slot.filters:
            keywords.filter_name(frame.meta)
        return step.run(frame, library.overridden(slot.overrides), selector)

    def _apply_and_save(self, frame: Frame, library: Library, saving: Saving, source: Path | None) -> Frame:
        slots_save = any(slot.save_results for slot in self.slots)
        stem = image_stem(frame, source) if slots_save or saving != Saving() else ""
        for slot, frame in self.walk(frame, library):  # noqa: B020
            if slot.save_results:
                saving.write(frame, saving.path(stem, slot.name), source)
        target = saving.result_path(stem, self.product_suffix, slots_save=slots_save)
        if frame.mask.all():
            if target:
                raise InputError("no usable pixel is left, so no product was written")
            warn(InputWarning("no usable pixel is left in the result"))
        if target:
            saving.write(frame, target, source)
        return frame


def load_runnable(name: str) -> Pipeline:
    """Return whatever ``gcicorr run`` takes: also a step or a calibration, by name, class or .py file."""
    return Pipeline(**vars(loading.load_any(name)))


@lru_cache(maxsize=2)
def _rebuild(document: bytes, _packages: tuple[str, ...]) -> Pipeline:
    """Return a pipeline that was sent to a worker. Every task of a batch brings the same one.

    The packages have the checksum of each local file, so an edited step is built again.
    """
    return Pipeline(**vars(pipeline_file.from_document(pickle.loads(document))))
