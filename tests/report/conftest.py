import shutil

import pytest
from matplotlib.figure import Figure
from report.images import storm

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
