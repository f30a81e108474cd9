"""Simulated views of a known exosphere, and their retrieval."""

import warnings

import numpy as np
import pytest

from gcicorr import InputWarning
from gcicorr.density.assembly import invert
from gcicorr.validation.exospheres import Exosphere


@pytest.fixture(scope="session")
def exosphere():
    return Exosphere(11)


@pytest.fixture(scope="session")
def views(exosphere):
    """Two months, with two images in the storm."""
    days = np.sort([0, 7, 36, 45, 53, 62, exosphere.storm_day + 0.2, exosphere.storm_day + 1.5])
    return exosphere.views(days, rings=16, sectors=14)


@pytest.fixture(scope="session")
def found(views):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return invert(views, albedo=False)
