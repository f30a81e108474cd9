"""``gcicorr process`` and ``gcicorr run``."""

import logging
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from gcicorr.cli import console
from gcicorr.cli.describe import print_help
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.errors import ConfigError, close_match
from gcicorr.core.verdict import Verdict
from gcicorr.engine.batch.processing.commands import run_batch
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.library import caldb_path
from gcicorr.engine.parameters import SettingError
from gcicorr.engine.pipeline.pipeline import Pipeline, load_runnable
from gcicorr.engine.pipeline.pipeline_file import SAVED_MARK

_MAX_NAMED = 10
"""With more products than this, only ``--verbose`` names them."""

_MAX_DOUBTFUL = 20
"""Of the images that are not good, this many are named without ``--verbose``, the worst first."""

log = logging.getLogger("gcicorr")


def process(arguments: Namespace) -> int:
    """Update the database, and write L1C."""
    return _start(Pipeline.load(arguments.pipeline), arguments, calibrate=True)


def run(arguments: Namespace) -> int:
    """Run one step, calibration or pipeline."""
    if arguments.name is None and not arguments.help:
        raise ConfigError("name a step, calibration or pipeline; 'gcicorr list' shows them")
    if arguments.name is None:
        arguments.parser.print_help()
        return DONE
    pipeline = load_runnable(arguments.name)
    if arguments.help:
        print_help(pipeline)
        return DONE
    _reclaim_own_options(pipeline, arguments)
    return _start(pipeline, arguments, calibrate=False)


def _reclaim_own_options(pipeline: Pipeline, arguments: Namespace) -> None:
    """Take back from the settings the command's options that are no parameter of the step that it runs."""
    single = [slot.action for slot in pipeline.all_slots if slot.name == pipeline.only]
    parameters = {name for action in single for name in type(action).model_fields}
    for option in arguments.yielding:
        name = option.removeprefix("--").replace("-", "_")
        if name in arguments.settings and name not in parameters:
            parsed = arguments.parser.parse_args([f"{option}={arguments.settings.pop(name)}"])
            setattr(arguments, name, getattr(parsed, name))
    if arguments.compress and "compress" in parameters:
        arguments.compress, arguments.settings["compress"] = False, "true"


def _start(pipeline: Pipeline, arguments: Namespace, *, calibrate: bool) -> int:
    pipeline = _configured(pipeline, arguments)
    if arguments.save_parameters:
        _save_parameters(pipeline, arguments.save_parameters, arguments.overwrite)
    if not arguments.inputs:
        if arguments.save_parameters:
            return DONE
        raise ConfigError("give at least one input file or folder")
    given = Options(**{option.name: getattr(arguments, option.name) for option in fields(Options)})
    jobs = arguments.jobs or console.jobs_for(arguments.inputs)
    options = replace(given, caldb=caldb_path(arguments.caldb), jobs=jobs)
    with console.progress() as progress:
        tally = run_batch(arguments.inputs, pipeline, options, calibrate=calibrate, progress=progress)
    return conclude(tally)


def conclude(tally: Tally) -> int:
    """Log the verdicts, the products and the counts. Return the exit status."""
    if tally.verdicts:
        _name_doubtful(tally.verdicts)
        log.info("quality: %s", ", ".join(f"{count} {quality}" for quality, count in tally.quality.items()))
    for path in dict.fromkeys(tally.done):
        log.log(logging.INFO if len(tally.done) <= _MAX_NAMED else logging.DEBUG, "wrote %s", path)
    log.info("%s", tally)
    return FAILED if tally.failed else DONE


def _name_doubtful(verdicts: Mapping[str, Verdict]) -> None:
    """List the images that are not good, even the skipped ones. Their steps have given the warnings."""
    doubtful = [(name, verdict) for name, verdict in sorted(verdicts.items()) if verdict.quality != "good"]
    doubtful.sort(key=lambda each: each[1].quality != "bad")
    for number, (name, verdict) in enumerate(doubtful):
        level = logging.INFO if number < _MAX_DOUBTFUL else logging.DEBUG
        reasons = "; ".join(verdict.reasons)
        log.log(level, "%s: %s: %s (usable radii: %s)", verdict.quality, name, reasons, verdict.usable_text)
    if (unnamed := len(doubtful) - _MAX_DOUBTFUL) > 0 and not log.isEnabledFor(logging.DEBUG):
        log.info("%d more are not good; 'gcicorr inspect' lists them", unnamed)


def _configured(pipeline: Pipeline, arguments: Namespace) -> Pipeline:
    try:
        return pipeline.with_settings(**_nested(arguments.settings))
    except SettingError as error:
        # What no step knows may be one of the command's own options, misspelt.
        key = error.keys[-1] if error.keys else ""
        is_parameter = any(key in type(slot.action).model_fields for slot in pipeline.all_slots)
        hint = close_match(f"--{key.replace('_', '-')}", arguments.parser.options, cutoff=0.8)
        if hint and key in arguments.settings and not is_parameter:
            raise ConfigError(f"unknown option --{key}. {hint}") from error
        raise


def _nested(flat: Mapping[str, str]) -> dict[str, Any]:
    """Turn ``steps.SLOT.PARAM`` into the mapping that scripts pass."""
    nested: dict[str, Any] = {"steps": {}}
    for key, value in flat.items():
        section, *rest = key.split(".")
        if section in ("steps", "calibrations") and len(rest) == 2:
            nested["steps"].setdefault(rest[0], {})[rest[1]] = value
        elif rest or section == "steps":
            meant = ".".join(key.split(".")[-2:]) if rest and section != "steps" else "SLOT.PARAM"
            raise ConfigError(f"unknown option --{key}. Did you mean '--steps.{meant}=VALUE'?")
        else:
            nested[key] = value
    return nested


def _save_parameters(pipeline: Pipeline, path: Path, overwrite: bool) -> None:
    if path.is_file() and not overwrite and not path.read_bytes().startswith(SAVED_MARK.encode()):
        raise ConfigError(f"{path}: gcicorr did not write this file; give --overwrite to replace it")
    try:
        pipeline.save(path)
    except OSError as error:
        raise ConfigError(f"{path}: cannot write the parameters: {error.strerror}") from error
    log.info("wrote %s", path)
