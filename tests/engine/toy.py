"""A plugin of trivial steps and calibrations, with which a test of the bookkeeping takes no time."""

from pathlib import Path

import pytest
from engine.kit import save

import gcicorr

# `gain_fit` refines a supplied gain, which the step before it and the step after it both use.
PLUGIN = """
from pathlib import Path
import numpy as np
from gcicorr import Calibration, Reference, Step, hookimpl

class Gain(Reference):
    kind, suffix, made_by, refinable = "gain", ".txt", "gain_fit", True

    def __init__(self, value):
        self.value = value

    @classmethod
    def recognises(cls, path):
        return path.read_bytes().startswith(b"gain ")

    @classmethod
    def read(cls, path):
        return cls(float(path.read_text().split()[1]))

    def write(self, path):
        path.write_text(f"gain {self.value}")

    def values_for(self, image):
        return {"gain": self.value}

def note(text):
    with open("calls.log", "a") as log:
        print(text, file=log)

class Costly(Step):
    '''Use no reference.'''
    name = "costly"

    def process(self, ccd, refs):
        note(self.name)
        return ccd

class Early(Step):
    '''Note the gain.'''
    name = "early"
    optional_references = ("gain",)

    def process(self, ccd, refs):
        ccd.meta[self.name] = refs.get("gain").value if refs.get("gain") else 0
        return ccd

class Late(Early):
    '''Note the gain, and fail without one.'''
    name = "late"
    references, optional_references = ("gain",), ()

class GainFit(Calibration):
    '''Add 1 to the supplied gain, and a little for each frame.'''
    name, makes, input = "gain_fit", "gain", "early"
    optional_references = ("gain",)
    per_frame: float = 0.0

    def summarize(self, ccd, refs):
        note(self.name)
        return {"gain": ccd.meta["early"]}

    def combine(self, group, refs):
        supplied = refs.get("gain").value if refs.get("gain") else 0
        assert all(group.summary(frame)["gain"] == supplied for frame in group.observations)
        for frame in group.observations:
            if not frame.nadir:
                group.leave_out(frame, "it looks away")
        return Gain(supplied + 1 + self.per_frame * len(group.observations))

class Level(Gain):
    kind, made_by, refinable = "level", "level_fit", False

class LevelFit(Calibration):
    '''Need the fitted gain, and so wait for a second round.'''
    name, makes, input = "level_fit", "level", "late"

    def summarize(self, ccd, refs):
        note(self.name)
        return {"gain": ccd.meta["late"]}

    def combine(self, group, refs):
        return Level(float(group.summary(group.observations[0])["gain"]))

@hookimpl
def gcicorr_steps():
    return [Costly, Early, Late]

@hookimpl
def gcicorr_calibrations():
    return [GainFit, LevelFit]

@hookimpl
def gcicorr_references():
    return [Gain, Level]
"""
STEPS = "steps: {costly: , early: , late: }\nsuffix: l1c\n"


@pytest.fixture
def toy(gci, desk):
    """Run a command with the plugin, against a database that has a supplied gain of 10."""
    save("toy.py", PLUGIN)
    save("fitted.yaml", STEPS + "calibrations: {gain_fit: , level_fit: }")
    save("plain.yaml", STEPS)

    def run(*words, caldb="toy", status=0):
        save("calls.log", "")
        return gci(*words, "--plugin=toy.py", "--caldb", caldb, status=status)

    run("caldb", "add", save("gain.txt", "gain 10"))
    return run


def process(toy, *words, pipeline="fitted.yaml", **options):
    return toy("process", *(words or ["l1b"]), "--pipeline", pipeline, "--output-dir=out", **options)


def gain(path="out/wfi1_l1c.fits"):
    return gcicorr.read(path).meta["LATE"]


def calls(name):
    return Path("calls.log").read_text().split().count(name)
