"""Hooks behave as pluggy says that they do."""

from types import ModuleType

import numpy as np
import pytest
from astropy.nddata import CCDData

from gcicorr import PluginWarning, Reader, Step, hookimpl
from gcicorr.engine.plugins.registry import registry


class Double(Step):
    name = "double"

    def process(self, ccd, refs):
        ccd.data *= 2
        return ccd


@pytest.fixture
def plug():
    """Return a function that registers one plugin with these hooks, for this test alone."""

    def plug(**hooks):
        module = ModuleType(f"plugin{len(registry().manager.get_plugins())}")
        vars(module).update(hooks)
        registry().register(module, module.__name__)

    registry.cache_clear()
    yield plug
    registry.cache_clear()


def run():
    assert (Double.call(CCDData(np.ones((3, 3)), unit="adu")).data == 2).all()


def noting(calls, label, **options):
    def plain(ccd):
        calls.append((label, float(ccd.data[0, 0])))
        ccd.data[:] = 0

    def wrapper(ccd):
        plain(ccd)
        result = yield
        calls.append((f"/{label}", 2.0))
        return result

    return hookimpl(**options)(wrapper if {"wrapper", "hookwrapper"} & options.keys() else plain)


def test_the_order_is_pluggys_and_each_gets_its_own_image(plug):
    calls = []
    options = [{"tryfirst": True}, {"wrapper": True}, {}, {"trylast": True}, {"hookwrapper": True}, {}]
    for number, each in enumerate(options):
        plug(gcicorr_after_step=noting(calls, str(number), **each))
    run()
    ours, values = zip(*calls, strict=True)
    calls.clear()
    registry().manager.hook.gcicorr_after_step(step=None, ccd=CCDData(np.ones((1, 1)), unit="adu"))
    assert list(ours) == [label for label, _ in calls] == ["4", "1", "0", "5", "2", "3", "/1", "/4"]
    assert set(values) == {2.0}


@pytest.mark.parametrize("stage", ["before", "after", "never yields"])
def test_a_faulty_wrapper_is_a_warning_and_the_others_run_once(plug, stage):
    def faulty():
        if stage == "never yields":
            return
        if stage == "after":
            yield
        raise RuntimeError("oops")

    calls = []
    plug(gcicorr_before_step=noting(calls, "sound"))
    plug(gcicorr_before_step=hookimpl(wrapper=True)(faulty))
    with pytest.warns(PluginWarning, match="gcicorr_before_step of .* failed"):
        run()
    assert calls == [("sound", 1.0)]


def test_a_wrapper_adds_steps_and_cannot_remove_those_of_others(plug):
    def steps():
        yield
        return [[Double]]

    plug(gcicorr_steps=hookimpl(wrapper=True)(steps), gcicorr_later=hookimpl(optionalhook=True)(lambda: 1))
    assert {"double", "deblur"} <= {offer.name for offer in registry().all("step")}


def test_readers_are_asked_in_the_order_that_their_hooks_ask_for(plug):
    for name, options in (("last", {"trylast": True}), ("plain", {}), ("first", {"tryfirst": True})):
        reader = type(name, (Reader,), {"name": name})
        plug(gcicorr_readers=hookimpl(**options)(lambda reader=reader: [reader]))
    assert [offer.name for offer in registry().all("reader")] == ["fits", "netcdf", "first", "plain", "last"]
