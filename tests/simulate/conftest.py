import pytest

from gcicorr.simulate import PRESETS, Simulator


@pytest.fixture(scope="session")
def tiny_world():
    return Simulator(PRESETS["tiny"])


@pytest.fixture(scope="session")
def starless():
    """The tiny campaign with nothing in the sky but IPH."""
    return PRESETS["tiny"].changed(stars={"count": 0, "planted": 0, "bodies": False})
