"""Earth's place from its limb, on simulated frames whose WCS is wrong by a known amount."""

import numpy as np
import pytest
from algorithms import synthetic

from gcicorr import InputError, InputWarning
from gcicorr.algorithms.pointing.disk import find_disk
from gcicorr.simulate import PRESETS, Exposure, Simulator
from gcicorr.steps import PointingStep
from gcicorr.toolkit import view_of

CAMPAIGN = PRESETS["tiny"].changed(wfi={"size": 384}, stars={"count": 2000})


@pytest.fixture(scope="module")
def frames():
    world, names = Simulator(CAMPAIGN), [("NFI", "LyaN"), ("NFI", "SrF2"), ("WFI", "LyaN")]
    return {name: world.scene(Exposure(*name, CAMPAIGN.start, 1800)).frame() for name in names}


@pytest.fixture
def narrow(frames):
    return frames["NFI", "LyaN"]


def mispointed(frame, shift):
    frame = frame.copy()
    frame.wcs.wcs.crpix += shift
    return frame


def distance(first, second):
    return np.hypot(*np.subtract(view_of(first).earth_pixel, view_of(second).earth_pixel))


@pytest.mark.parametrize("name", [("NFI", "LyaN"), ("NFI", "SrF2"), ("WFI", "LyaN")])
@pytest.mark.parametrize("shift", [(0.7, -0.4), (-2.5, 1.0)])
def test_the_wcs_is_corrected_within_its_stated_error_and_no_pixel_moves(frames, name, shift):
    result = PointingStep.call(mispointed(frames[name], shift))
    assert distance(result, frames[name]) < min(0.2, 3.5 * result.meta["POINTERR"])
    assert (result.meta["POINTDX"], result.meta["POINTDY"]) == pytest.approx(-np.array(shift), abs=0.2)
    np.testing.assert_array_equal(result.data, frames[name].data)


def test_an_exact_wcs_stays_exact(narrow):
    assert distance(PointingStep.call(narrow), narrow) == 0


def test_the_shift_may_be_only_recorded(narrow):
    wrong = mispointed(narrow, (1, 0))
    result = PointingStep.call(wrong, correct=False)
    assert distance(result, wrong) == 0 and not result.meta["POINTED"]
    assert (result.meta["POINTDX"], result.meta["POINTERR"]) == pytest.approx((-1, 0.5**0.5), abs=0.1)


def test_a_stale_crpix_is_mended_with_a_warning(narrow):
    with pytest.warns(InputWarning, match=r"(49\.9|50\.\d) pixels from where the WCS puts it"):
        assert distance(PointingStep.call(mispointed(narrow, (40, -30))), narrow) < 0.2


def test_a_wcs_that_looks_away_from_the_earth_in_its_image_is_refused(narrow):
    with pytest.raises(InputError, match="cropped or flipped"):
        PointingStep.call(mispointed(narrow, (300, 0)))


def test_a_limb_that_is_not_there_is_warned_of(narrow):
    empty = narrow.copy()
    empty.data = np.random.default_rng(0).normal(1e4, 100, narrow.shape).astype(np.float32)
    with pytest.warns(InputWarning, match="limb was not found"):
        assert "POINTED" not in PointingStep.call(empty).meta


@pytest.mark.parametrize("count", [1, 3, 5])
def test_a_cluster_of_stars_is_not_earth(count):
    places = [(64 + 4.5 * np.sin(turn), 64 + 4.5 * np.cos(turn)) for turn in np.arange(count) * 6.28 / count]
    image, _ = synthetic.noisy(1e3 + synthetic.stars((128, 128), places, 1e6, synthetic.psf(0.9)))
    assert find_disk(image, 400, 64, 6.6) is None
