"""Programs, commands and plugins written for a release. The lists and plugins/ are never edited."""

import importlib.metadata
import inspect
import pkgutil
import re
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from gcicorr import Pipeline, history
from gcicorr.cli.parser import build
from gcicorr.engine.pipeline.pipeline import load_runnable
from gcicorr.engine.plugins.registry import registry
from gcicorr.testing import check_step, sample_image, sample_references, sample_truth

HERE = Path(__file__).parent
PLUGINS = ("gcicorr_destripe", "gcicorr_richardson_lucy")


def frozen(pattern):
    """Return the lines of these lists, each once."""
    lines = (line for path in sorted(HERE.glob(pattern)) for line in path.read_text().splitlines())
    return list(dict.fromkeys(line for line in lines if not line.startswith("#")))


def named(line):
    return re.split("[(:]", line)[0]


def attributes(cls):
    return {*dir(cls), *(name for base in cls.__mro__ for name in inspect.get_annotations(base))}


def check_call(function, old):
    """Check that the old arguments are taken in their old order, and that no other has become required."""
    new = {name: each for name, each in inspect.signature(function).parameters.items() if name != "self"}
    by_position = [name.rstrip("=") for name in (old[: old.index("*")] if "*" in old else old)]
    positional = [name for name, each in new.items() if each.kind <= each.POSITIONAL_OR_KEYWORD]
    assert positional[: len(by_position)] == by_position
    assert {name.rstrip("=") for name in old} - {"*"} <= set(new)
    named = [each for each in new.values() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    assert {each.name for each in named if each.default is each.empty} <= set(old)


@pytest.mark.parametrize("line", frozen("api-*.txt"), ids=named)
def test_every_public_name_and_signature(line):
    name, arguments, members = re.fullmatch(r"([\w.]+)(?:\((.*)\)|: (.*))?", line).groups()
    found = pkgutil.resolve_name(name)
    if arguments is not None:
        check_call(found, arguments.replace(",", "").split())
    if members:
        assert set(members.split()) <= attributes(found)


@pytest.mark.parametrize("line", frozen("commands-*.txt"), ids=named)
def test_every_command_and_option(line):
    command, _, old = line.partition(":")
    parser = reduce(lambda parser, word: parser.commands[word], command.split(), build())
    operands = [action for action in parser._actions if not action.option_strings]
    were_required = set()
    for word in old.split():
        name, takes_value, choices, required = re.fullmatch(r"([\w-]+)(=?)(?:{(.*)})?(!?)", word).groups()
        action = parser.options[name] if name.startswith("-") else operands.pop(0)
        if name.startswith("-"):
            assert (action.nargs != 0) == bool(takes_value), name
        if action.choices:
            assert choices, f"{name} took any value"
            assert set(choices.split(",")) <= set(map(str, action.choices))
        were_required |= {action} if required else set()
    is_required = [a for a in parser._actions if (a.required if a.option_strings else a.nargs in (None, "+"))]
    assert set(is_required) <= were_required


@pytest.mark.parametrize("line", frozen("settings-*.txt"), ids=named)
def test_every_step_pipeline_slot_and_parameter(line):
    name, _, old = line.partition(":")
    pipeline = load_runnable(name)
    slots = {slot.name: {"skip", *type(slot.action).model_fields} for slot in pipeline.all_slots}
    for setting in old.split():
        slot, _, parameter = setting.rpartition(".")
        assert parameter in slots[slot or pipeline.only], setting


@pytest.fixture
def plugins(monkeypatch):
    """The two example plugins as that version shipped them, registered for one test."""
    monkeypatch.syspath_prepend(HERE / "plugins")
    for name in [name for name in sys.modules if name.startswith(PLUGINS)]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr("importlib.metadata.entry_points", only_built_in)
    registry.cache_clear()
    for name in PLUGINS:
        registry().register(importlib.import_module(name), f"{name} 1.0.0")
    yield
    registry.cache_clear()
    for name in [name for name in sys.modules if name.startswith(PLUGINS)]:
        del sys.modules[name]


def only_built_in(every=importlib.metadata.entry_points, **selection):
    if selection.get("group") != "gcicorr":
        return every(**selection)
    return [point for point in every(**selection) if point.module == "gcicorr.steps"]


@pytest.mark.parametrize(
    ("step", "name"),
    [("destripe", "l1b_to_l1c_destriped"), ("richardson_lucy", "l1b_to_l1c_richardson_lucy")],
)
def test_the_example_plugins_conform_and_calibrate(plugins, step, name):
    check_step(registry().find(step, "step"))
    pipeline = Pipeline.load(name)
    product = pipeline.call(sample_image(), **sample_references(pipeline))
    assert (step, "complete") in [(record.step, record.status) for record in history(product)]
    truth = sample_truth()
    ring = (np.abs(truth.radius - 3) < 1) & ~product.mask
    assert product.data[ring].mean() == pytest.approx(truth.exosphere[ring].mean(), rel=0.01)
