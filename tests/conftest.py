"""Fixtures for all tests. Every image here is simulated."""

import gc
import importlib.util
import shutil

import pytest
from hypothesis import settings

import gcicorr
from gcicorr.simulate import PRESETS, write_campaign

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


_LONGEST = ("steps/test_accuracy", "test_demo", "validation/", "robustness/", "report/", "steps/", "refine/")
"""The files and folders that take longest. They start first, so that no core waits for one at the end."""


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files that have the most tests.


def pytest_collection_modifyitems(items):
    def rank(item):
        return next((n for n, name in enumerate(_LONGEST) if f"tests/{name}" in item.nodeid), len(_LONGEST))

    items.sort(key=rank)
    gc.freeze()  # The imported libraries stay, so the garbage collector need not search them again and again.


@pytest.fixture(autouse=True)
def no_ambient_database(monkeypatch):
    monkeypatch.delenv("GCICORR_CALDB", raising=False)


@pytest.fixture(scope="session")
def campaign(tmp_path_factory):
    """A small campaign, with l1b/, reference/ and truth/. Do not change it."""
    folder = tmp_path_factory.mktemp("campaign")
    write_campaign(PRESETS["tiny"], folder)
    return folder


@pytest.fixture(scope="session")
def processed(campaign, tmp_path_factory):
    """The campaign after `process`: its database in cal/ and its products in out/. Do not change it."""
    folder = tmp_path_factory.mktemp("processed")
    gcicorr.add_references(campaign / "reference", caldb=folder / "cal")
    tally = gcicorr.process(campaign / "l1b", caldb=folder / "cal", output_dir=folder / "out")
    assert not tally.failed
    return folder


@pytest.fixture
def caldb(processed, tmp_path):
    """A copy of the processed campaign's database, to change at will."""
    return shutil.copytree(processed / "cal", tmp_path / "cal")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip a test that meets the published deblur's refusal, where torch is really not installed."""
    try:
        return (yield)
    except (gcicorr.ConfigError, AssertionError) as error:
        if "needs PyTorch" in str(error) and importlib.util.find_spec("torch") is None:
            pytest.skip("torch is not installed")
        raise
