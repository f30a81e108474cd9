"""Earth's place from its limb, on simulated frames whose WCS is wrong by a known amount."""

import numpy as np
import pytest
from algorithms import synthetic

from gcicorr import InputError, InputWarning
from gcicorr.algorithms.pointing.disk import find_disk
from gcicorr.geometry.sunward import sunward
from gcicorr.references.psf import Psf, PsfMeasurement
from gcicorr.simulate import PRESETS, Exposure, Simulator
from gcicorr.steps import DeblurStep, PointingStep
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
        result = PointingStep.call(empty)
    assert "POINTED" not in result.meta and result.verdict.get("limb_not_fitted").quality == "caution"


@pytest.mark.parametrize("name", [("NFI", "LyaN"), ("WFI", "LyaN")])
def test_a_sound_limb_gives_no_finding_and_a_star_on_it_no_shift(frames, name):
    assert not PointingStep.call(frames[name]).verdict.findings
    spoilt, view = frames[name].copy(), view_of(frames[name])
    (x, y), size = view.earth_pixel, view.pixels_per_radius
    star = synthetic.stars(spoilt.shape, [(y, x + size + 1.5)], 1.0, synthetic.psf(1.0))
    spoilt.data += 0.75 * np.nanmax(spoilt.data) * star / star.max()
    result = PointingStep.call(spoilt)
    assert distance(result, frames[name]) < min(0.2, 3.5 * result.meta["POINTERR"])


@pytest.fixture(scope="module")
def fine():
    world = Simulator(CAMPAIGN.changed(nfi={"size": 640}, stars={"count": 0}))
    return world.scene(Exposure("NFI", "LyaN", CAMPAIGN.start, 1800)).frame(), world.psf("NFI")


def test_a_small_change_of_scale_shows_against_the_usual_limb(fine):
    frame, kernel = fine
    usual = {"PSFLIMBR": PointingStep.call(frame).meta["LIMBRAD"]}
    psf = Psf(kernel, measurement=PsfMeasurement(usual, Psf(kernel).errors, {}))
    wrong = frame.copy()
    wrong.wcs.wcs.cdelt *= 1.015
    sound, spoilt = (DeblurStep.call(PointingStep.call(each), override_psf=psf) for each in (frame, wrong))
    assert sound.verdict.quality == "good"
    assert spoilt.verdict.get("plate_scale").size == pytest.approx(1.5, abs=0.4)


@pytest.mark.parametrize("factor", [0.98, 1.04])
def test_a_wrong_plate_scale_shows_in_earths_size(fine, factor):
    wrong = fine[0].copy()
    wrong.wcs.wcs.cdelt *= factor
    assert PointingStep.call(wrong).verdict.get("plate_scale").size == pytest.approx(
        100 * (factor - 1), abs=0.7
    )


@pytest.mark.parametrize("turns", [1, 2])
def test_a_wrong_roll_shows_in_the_day_side(narrow, turns):
    wrong, view = narrow.copy(), view_of(narrow)
    sun, (y, x) = (
        sunward(view, CAMPAIGN.start),
        np.indices(narrow.shape) - np.array(view.earth_pixel)[::-1, None, None],
    )
    wrong.data *= 1 + np.clip(1 - view.radius**2, 0, 1) * (x * sun[0] + y * sun[1]) / view.pixels_per_radius
    assert not PointingStep.call(wrong).verdict.findings
    wrong.data = np.rot90(wrong.data, turns).copy()
    assert PointingStep.call(wrong).verdict.get("orientation").size == pytest.approx(90 * turns, abs=15)


@pytest.mark.parametrize("count", [1, 3, 5])
def test_a_cluster_of_stars_is_not_earth(count):
    places = [(64 + 4.5 * np.sin(turn), 64 + 4.5 * np.cos(turn)) for turn in np.arange(count) * 6.28 / count]
    image, _ = synthetic.noisy(1e3 + synthetic.stars((128, 128), places, 1e6, synthetic.psf(0.9)))
    assert find_disk(image, 400, 64, 6.6) is None
