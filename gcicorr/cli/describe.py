"""``gcicorr run NAME --help``."""

import inspect
import textwrap

from gcicorr.engine.parameters import Configurable
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.plugins.registry import registry


def print_help(pipeline: Pipeline) -> None:
    """Show each parameter with its type, unit, default and meaning."""
    slots = pipeline.all_slots
    print(f"usage: gcicorr run {pipeline.name} INPUT... [--caldb DIR] [--output-dir DIR] [settings]\n")
    if pipeline.only:
        action = next(slot.action for slot in slots if slot.name == pipeline.only)
        print(inspect.cleandoc(type(action).__doc__ or ""))
        print(f"\nFrom {registry().package_of(type(action))}.\n\nparameters:")
        _print_parameters(action, "--")
    else:
        print(pipeline.description)
        for slot in slots:
            print(f"\n{slot.name} ({slot.action.name}): {slot.action.summary()}")
            _print_parameters(slot.action, f"--steps.{slot.name}.")
    if kinds := pipeline.reference_kinds():
        print("\nreferences, from the database unless overridden:")
        print(*(f"  --override_{kind}=FILE" for kind in kinds), sep="\n")
    print("\n'gcicorr run --help' shows the options that every step takes.")


def _print_parameters(action: Configurable, prefix: str) -> None:
    for info in action.describe_parameters(dict(action)):
        unit = f", {info.unit}" if info.unit else ""
        print(f"  {prefix}{info.name}  ({info.type}{unit}; default: {info.default})")
        if info.help:
            print(textwrap.fill(info.help, 100, initial_indent=" " * 6, subsequent_indent=" " * 6))
    if not type(action).model_fields:
        print("  no parameters")
