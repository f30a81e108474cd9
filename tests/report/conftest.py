import shutil

import pytest
from astropy import units as u
from matplotlib.figure import Figure
from report.images import made_up, storm

import gcicorr
from gcicorr.report import write_report


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def full_report(campaign, processed, tmp_path_factory):
    """The page of the simulated campaign, with its database and L1B files beside the products."""
    root = tmp_path_factory.mktemp("report")
    for folder in (processed / "out", processed / "cal", campaign / "l1b"):
        shutil.copytree(folder, root / folder.name)
    return write_report(root / "out")


@pytest.fixture(scope="session")
def storm_folder(tmp_path_factory):
    """The frames of `storm`, as files."""
    folder = tmp_path_factory.mktemp("storm")
    for day, frame in enumerate(storm()):
        gcicorr.write(frame, folder / f"day{day}.fits")
    return folder


@pytest.fixture(scope="session")
def awkward_folder(tmp_path_factory):
    """Three like images: the first is there twice, the second is per steradian, and the third is bad."""
    folder = tmp_path_factory.mktemp("awkward")
    first, second, third = (made_up(**{"DATE-OBS": f"2026-03-2{day}T12:00:00"}) for day in range(3))
    third.add_finding(gcicorr.Finding("wrong_brightness", "bad", "it is too bright; check EXPTIME"))
    second = second.convert_unit_to(u.R).convert_unit_to(u.ph / u.s / u.cm**2 / u.sr)
    for name, frame in {"a": first, "a (1)": first, "b": second, "c": third}.items():
        gcicorr.write(frame, folder / f"{name}.fits")
    return folder
