"""Programs and plugins that were written for version 0.1. Neither api-0.1.txt nor plugins/ is ever edited."""

import importlib.metadata
import inspect
import pkgutil
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from gcicorr import Pipeline, history
from gcicorr.engine.plugins.registry import registry
from gcicorr.testing import check_step, sample_image, sample_references, sample_truth

HERE = Path(__file__).parent
LINES = [line for line in (HERE / "api-0.1.txt").read_text().splitlines() if not line.startswith("#")]
PLUGINS = ("gcicorr_destripe", "gcicorr_richardson_lucy")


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


@pytest.mark.parametrize("line", LINES, ids=lambda line: re.split("[(:]", line)[0])
def test_every_public_name_and_signature(line):
    name, arguments, members = re.fullmatch(r"([\w.]+)(?:\((.*)\)|: (.*))?", line).groups()
    found = pkgutil.resolve_name(name)
    if arguments is not None:
        check_call(found, arguments.replace(",", "").split())
    if members:
        assert set(members.split()) <= attributes(found)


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


def only_built_in(group, every=importlib.metadata.entry_points):
    return [point for point in every(group=group) if point.module == "gcicorr.steps"]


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
