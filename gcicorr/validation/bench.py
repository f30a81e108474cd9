"""A pipeline, a simulated world, and the calibration database between them."""

import shutil
from collections.abc import Sequence
from typing import Any

from gcicorr.caldb.database import Database
from gcicorr.core.errors import InputError
from gcicorr.engine.batch.maintenance.changes import add_reference
from gcicorr.engine.batch.processing.commands import run_batch
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.instrument.observation import Selector
from gcicorr.simulate import PRESETS, Campaign, Exposure, Simulator
from gcicorr.simulate.writer import write_l1b
from gcicorr.validation.metrics import compare
from gcicorr.validation.study import Trial

_FILES_AT_ONCE = 200


def paper_like(trial: Trial, *, nfi_scale: float = 1.0) -> Campaign:
    """Return a campaign with the faint outer exosphere that the paper assumes, and no ripple."""
    faint, fraction = PRESETS["faint"], trial.samples.scale
    return faint.changed(
        seed=trial.seed,
        nfi={"size": round(faint.nfi.size * fraction * nfi_scale)},
        wfi={"size": round(faint.wfi.size * fraction)},
        ripple={"amplitude": 0},
    )


class Bench:
    """Runs a pipeline as a user would: on files, against a database that starts with the references."""

    def __init__(self, trial: Trial, campaign: Campaign) -> None:
        self.pipeline, self.world = trial.pipeline, Simulator(campaign)
        self._caldb, self._images = trial.folder / "caldb", trial.folder / "l1b"
        self._scores: dict[Exposure, dict[str, float]] = {}
        with Database(self._caldb, create=True) as database:
            for path in self.world.references().write(trial.folder / "reference"):
                add_reference(database, path)

    def calibrate(self, slot: str, exposures: Sequence[Exposure], **parameters: Any) -> Any:
        """Run one of the pipeline's calibrations, a batch of files at a time, and return its reference."""
        calibration = self.pipeline.with_settings({slot: parameters}).calibrations[slot]
        for first in range(0, len(exposures), _FILES_AT_ONCE):
            self._ingest(calibration, exposures[first : first + _FILES_AT_ONCE])
        selector = Selector("NFI", time=exposures[-1].start)
        return Library.open(self._caldb).load([calibration.makes], (), selector)[calibration.makes]

    def score(self, exposure: Exposure) -> dict[str, float]:
        """Return the figures of `compare` for an exposure's L1C product."""
        if exposure not in self._scores:
            frame, truth = self.world.render(exposure)
            self._scores[exposure] = compare(self.pipeline.call(frame, caldb=self._caldb), truth)
        return self._scores[exposure]

    def _ingest(self, calibration: Calibration, exposures: Sequence[Exposure]) -> None:
        self._images.mkdir()
        for exposure in exposures:
            write_l1b(self.world.scene(exposure).frame(), self._images / f"{exposure.stem}.fits")
        alone = Pipeline.of(type(calibration)).with_settings(**calibration.parameters)
        tally = run_batch([self._images], alone, Options(self._caldb), calibrate=False)
        shutil.rmtree(self._images)
        for name, cause in tally.failed.items():
            raise InputError(f"{name}: {cause}")
