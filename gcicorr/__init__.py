"""Calibrated exospheric radiance (L1C) from Carruthers GeoCoronal Imager L1B images.

The names in `__all__`, with those of `gcicorr.steps`, `gcicorr.analysis`, `gcicorr.density`,
`gcicorr.report`, `gcicorr.simulate`, `gcicorr.toolkit`, `gcicorr.references` and `gcicorr.testing`, are the
public API. Everything else may change.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from gcicorr._version import __version__
from gcicorr.core.errors import (
    CalibrationWarning,
    ConfigError,
    GcicorrError,
    GcicorrWarning,
    InputError,
    InputWarning,
    MissingReferenceError,
    PluginWarning,
    StepOrderError,
    warn,
)

if TYPE_CHECKING:
    from gcicorr.core.budget import Budget, ErrorTerm
    from gcicorr.core.frame import DQ, Frame
    from gcicorr.core.provenance import StepRecord, history
    from gcicorr.core.state import card
    from gcicorr.core.verdict import Finding, Verdict
    from gcicorr.engine.batch.maintenance.changes import add_references
    from gcicorr.engine.batch.maintenance.status import Status, database_status
    from gcicorr.engine.batch.processing.commands import process
    from gcicorr.engine.batch.tally import Tally
    from gcicorr.engine.calibration import Calibration, Group
    from gcicorr.engine.files import read, write
    from gcicorr.engine.parameters import parameter
    from gcicorr.engine.pipeline.pipeline import Pipeline
    from gcicorr.engine.plugins.hooks import hookimpl
    from gcicorr.engine.references import References
    from gcicorr.engine.step import Step
    from gcicorr.instrument.observation import Observation
    from gcicorr.io.reader import Reader
    from gcicorr.references.base import Footprint, Reference

__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "DQ",
    "Budget",
    "Calibration",
    "CalibrationWarning",
    "ConfigError",
    "ErrorTerm",
    "Finding",
    "Footprint",
    "Frame",
    "GcicorrError",
    "GcicorrWarning",
    "Group",
    "InputError",
    "InputWarning",
    "MissingReferenceError",
    "Observation",
    "Pipeline",
    "PluginWarning",
    "Reader",
    "Reference",
    "References",
    "Status",
    "Step",
    "StepOrderError",
    "StepRecord",
    "Tally",
    "Verdict",
    "__version__",
    "add_references",
    "card",
    "database_status",
    "history",
    "hookimpl",
    "parameter",
    "process",
    "read",
    "warn",
    "write",
]

# Imported on first use, so that the command line starts without astropy.
_HOMES = {
    "Budget": "core.budget",
    "Calibration": "engine.calibration",
    "DQ": "core.frame",
    "ErrorTerm": "core.budget",
    "Finding": "core.verdict",
    "Footprint": "references.base",
    "Frame": "engine.files",  # That module gives it the methods `read` and `write`.
    "Group": "engine.calibration",
    "Observation": "instrument.observation",
    "Pipeline": "engine.pipeline.pipeline",
    "Reader": "io.reader",
    "Reference": "references.base",
    "References": "engine.references",
    "Status": "engine.batch.maintenance.status",
    "Step": "engine.step",
    "StepRecord": "core.provenance",
    "Tally": "engine.batch.tally",
    "Verdict": "core.verdict",
    "add_references": "engine.batch.maintenance.changes",
    "card": "core.state",
    "database_status": "engine.batch.maintenance.status",
    "history": "core.provenance",
    "hookimpl": "engine.plugins.hooks",
    "parameter": "engine.parameters",
    "process": "engine.batch.processing.commands",
    "read": "engine.files",
    "write": "engine.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gcicorr' has no attribute '{name}'")
    return getattr(importlib.import_module(f"gcicorr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
