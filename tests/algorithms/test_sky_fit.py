from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from algorithms.skies import PRIORS, PROFILES, SLEWS, World
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.algorithms.iph.days import reduce_day
from gcicorr.algorithms.iph.fit import fit_sky
from gcicorr.algorithms.iph.image import adjust_to_frame
from gcicorr.algorithms.iph.model import SkyModel
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.windows import DatedSky, plan_windows
from gcicorr.algorithms.scene.exosphere import in_outer_ring
from gcicorr.algorithms.scene.sky import SkySpline
from gcicorr.priors.iph import IphPriors

ROUGH = World(flat=(0.008, 0, -0.015))


@cache
def sound_fit(world):
    frames = world.campaign()
    model, left_out = world.fit(frames)
    assert not left_out
    return frames, model


@pytest.fixture
def fitted():
    return sound_fit(ROUGH)


def stated(world, model, frame):
    return model.level_error * world.flux(frame.day) / world.iph(frame.lon, frame.lat, frame.day).mean()


def adjust(model, frame):
    sky, sun = DatedSky(frame.day, [model], [1.0]), ROUGH.sun(frame.day, frame.day)
    return adjust_to_frame(
        sky, frame, sun, IphPriors(), prediction_error=0, flux_error=0.005, flat_fielded=False
    )


def test_the_motion_of_the_sky_and_the_flat_field_are_recovered(fitted):
    frames, model = fitted
    assert model.delay[0] == pytest.approx(0.065, abs=0.012) and model.fraction[0] == pytest.approx(
        0.55, abs=0.1
    )
    np.testing.assert_allclose(model.flat[:3], ROUGH.flat, atol=0.003)
    for day in (0.1, 8.1, 15.1):
        error = ROUGH.error(model, frames[day])
        assert abs(error.mean()) < 2 * stated(ROUGH, model, frames[day]) < 0.015 and error.std() < 0.002
    assert model.separated


@pytest.mark.parametrize("profile", ["none", "power law", "two power laws", "exponential", "truncated"])
def test_a_fixed_sky_is_told_from_an_exosphere_of_any_shape(profile):
    world = World(profile, moving=False)
    frames, model = sound_fit(world)
    error = world.error(model, frames[8.1])
    assert abs(model.delay[0]) < 0.005 and np.abs(model.flat).max() < 0.001
    assert abs(error.mean()) < min(0.005, 3 * stated(world, model, frames[8.1])) and error.std() < 0.001


@pytest.mark.parametrize(("profile", "sigmas"), [("shallow", 1.0), ("faint and cut off", 1.6)])
def test_slews_far_from_the_track_leave_an_error_that_is_stated(profile, sigmas):
    world = World(profile)
    far = ((2.4, 52, 10), (5.4, -30, 25), (8.4, 25, -30), (11.4, -55, -5), (14.4, 40, 35))
    frames = world.campaign(slews=far)
    model = world.fit(frames).model
    assert abs(world.error(model, frames[8.1]).mean()) < min(
        0.012, sigmas * stated(world, model, frames[8.1])
    )


def test_a_moving_sky_is_fitted_worse_if_it_is_held_fixed(fitted):
    frames, model = fitted
    fixed = ROUGH.fit(frames, moving=False).model
    assert abs(fixed.delay[0]) < 1e-5 and fixed.fraction[0] == pytest.approx(1)
    scatter = [
        max(ROUGH.error(each, frames[day]).std() for day in (2.1, 8.1, 13.1)) for each in (model, fixed)
    ]
    assert scatter[1] > 2 * scatter[0]


def test_across_longitude_zero():
    world = World(start=20712.0)
    frames = world.campaign()
    assert np.ptp(frames[8.1].lon) > 350
    assert np.abs(world.error(world.fit(frames).model, frames[8.1])).max() < 0.008


@pytest.mark.parametrize("pole", [90, -90])
def test_at_the_poles(pole):
    world = World("none", moving=False)
    frame = world.frame(0.5, 0, pole)
    assert np.abs(world.error(world.fit({0: frame}).model, frame)).max() < 0.02


@pytest.mark.parametrize("profile", ["power law", "exponential", "truncated"])
def test_without_off_nadir_frames_the_stated_error_covers_the_real_one(profile):
    world = World(profile)
    frames = world.campaign(days=2, slews=())
    model = world.fit(frames).model
    assert not model.separated
    assert stated(world, model, frames[0.1]) > max(0.03, abs(world.error(model, frames[0.1]).mean()))


def test_spoiled_frames_are_left_out_and_good_off_nadir_frames_are_not(fitted):
    frames = fitted[0] | {day: ROUGH.frame(day, stray=stray) for day, stray in ((2.1, 0.15), (9.1, 0.04))}
    frames[1.4], frames[5.1] = ROUGH.frame(*SLEWS[1], stray=0.12), ROUGH.frame(5.1, gain=30)
    model, left_out = ROUGH.fit(frames)
    causes = {list(frames)[number]: cause for number, cause in left_out.items()}
    assert sorted(causes) == [1.4, 2.1, 5.1, 9.1] and "stray light" in causes[2.1]
    shift = ROUGH.error(model, frames[8.1]) - ROUGH.error(fitted[1], frames[8.1])
    assert np.abs(shift).max() < 0.004


@pytest.mark.parametrize(("world", "growth"), [(World(moving=False), 1.3), (ROUGH, 1.0)])
def test_frames_that_all_misfit_stay_in_and_widen_the_errors(world, growth):
    (frames, calm), rng, size = sound_fit(world), np.random.default_rng(0), 3.0

    def blotched(frame):
        shapes = [np.ones_like(frame.east), frame.east, frame.north, frame.east**2, frame.east * frame.north]
        return replace(frame, value=frame.value + rng.normal(0, size, 5) @ shapes)

    wide, left_out = world.fit({day: blotched(frame) for day, frame in frames.items()})
    assert len(left_out) <= 2 and wide.level_error > growth * calm.level_error
    # Under a moving sky and an uneven flat field, most of the error is not the frames'. So the ratio is near
    # 1, and what must hold is the part added in quadrature: the error of the off-nadir frames' mean blotch.
    added = np.sqrt(wide.level_error**2 - calm.level_error**2) * world.flux(frames[8.1].day)
    assert added > 0.7 * size / np.sqrt(len(SLEWS))
    assert abs(world.error(wide, frames[8.1]).mean()) < 2.5 * stated(world, wide, frames[8.1])


def test_a_wrong_day_of_solar_flux_is_corrected_by_the_frames(fitted):
    frames, (days, flux) = list(fitted[0].values()), ROUGH.table
    table = days, flux * np.where(days == ROUGH.start + 7.5, 1.15, 1)
    sun = SolarHistory.sample(*table, frames[0].day, frames[-1].day)
    model, left_out = fit_sky(frames, sun, {"WFI/LyaN": 0}, **PRIORS)
    between = ROUGH.frame(7.6)
    iph = DatedSky(between.day, [model], [1.0]).iph(between.lon, between.lat, sun)
    assert not left_out
    assert np.mean(iph / ROUGH.iph(between.lon, between.lat, between.day)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("gain", [1e-3, -1.0, 60.0])
def test_a_frame_of_absurd_brightness_is_named_and_moves_nothing(fitted, gain):
    good = fitted[0][5.1]
    frames = fitted[0] | {5.1: replace(good, value=good.value * gain, sigma=good.sigma * abs(gain))}
    model, left_out = ROUGH.fit(frames)
    assert [list(frames)[number] for number in left_out] == [5.1]
    assert np.abs(ROUGH.error(model, frames[8.1]) - ROUGH.error(fitted[1], frames[8.1])).max() < 0.002


def test_a_frame_refines_its_own_scale_and_shows_its_stray_light(fitted):
    model, clean = fitted[1], adjust(fitted[1], ROUGH.frame(7.6))
    assert clean.stray_fraction < 0.001 and abs(clean.scale - 1) < 0.003
    spoiled = ROUGH.frame(7.6, stray=0.1)
    added = np.sqrt(np.mean((spoiled.value - ROUGH.frame(7.6).value) ** 2))
    assert np.sqrt(np.mean(adjust(model, spoiled).stray_light ** 2)) == pytest.approx(added, rel=0.1)
    assert adjust(model, spoiled).scale == pytest.approx(clean.scale, abs=0.003)


def test_a_storm_in_the_outer_exosphere_is_taken_neither_for_iph_nor_for_stray_light(fitted):
    quiet, storm = ROUGH.frame(7.6), ROUGH.frame(7.6, storm=1.2)
    brightening = (storm.value - quiet.value)[in_outer_ring(quiet.radius)].mean()
    before, during = adjust(fitted[1], quiet), adjust(fitted[1], storm)
    assert 500 * abs(during.scale - before.scale) < 0.05 * brightening and during.stray_fraction < 0.005


def test_a_days_frames_are_averaged_without_those_that_have_stray_light():
    frames = [ROUGH.frame(3 + n / 16, stray={2: 0.15, 11: 0.02}.get(n, 0)) for n in range(16)]
    [(frame, members)], causes = reduce_day(frames, IphPriors())
    assert sorted(causes) == [2, 11] and len(members) == 14
    middle = ROUGH.frame(frame.day - ROUGH.start)
    ratio = frame.value / middle.value[np.searchsorted(middle.label, frame.label)]
    assert abs(ratio.mean() - 1) < 5e-4 and ratio.std() < 0.002


def test_cells_whose_radius_wanders_during_a_day_are_not_taken_for_stray_light():
    rng, frames = np.random.default_rng(0), []
    for frame in (ROUGH.frame(3 + n / 22) for n in range(22)):
        radius, profile = frame.radius * rng.normal(1, 0.01, len(frame.radius)), PROFILES[ROUGH.profile]
        value = frame.value + profile(radius) - profile(frame.radius)
        frames.append(replace(frame, radius=radius, value=value))
    [(_, members)], causes = reduce_day(frames, IphPriors())
    assert len(members) == 22 and not causes


def test_a_model_survives_its_arrays_and_its_error_grows_with_age(fitted):
    frames, model = fitted
    again, frame = SkyModel.from_arrays(model.to_arrays()), frames[8.1]
    np.testing.assert_array_equal(ROUGH.error(again, frame), ROUGH.error(model, frame))
    now, later = (
        again.iph_error(frame.lon, frame.lat, frame.day + days, IphPriors()).mean() for days in (0, 365)
    )
    assert now < 0.015 and later > 0.09


def test_one_window_gives_way_to_the_next_without_a_step(fitted):
    early = replace(fitted[1], last_day=fitted[1].first_day + 90)
    late = replace(early, first_day=early.first_day + 30, last_day=early.last_day + 30, level_error=0.0)
    frame, days = fitted[0][8.1], early.first_day + np.arange(45, 75, 0.25)
    skies = [DatedSky.choose([early, late], day, frame.lon, frame.lat) for day in days]
    weights = np.array([sky.mean(lambda model: model is late) for sky in skies])
    assert (
        weights[0] == 0 and weights[-1] == 1 and 0 <= np.diff(weights).min() <= np.diff(weights).max() < 0.05
    )
    assert DatedSky.choose([early, late], days[0], frame.lon + 180, frame.lat) is None


@given(st.lists(st.integers(20000, 20500), min_size=1, max_size=60))
def test_every_day_has_a_window_that_holds_all_frames_within_30_days(days):
    days = np.sort(days)
    windows = plan_windows(days)
    for day in days:
        near = np.flatnonzero(np.abs(days - day) <= 30)
        assert any(near[0] in window.members and near[-1] in window.members for window in windows)
    assert all(np.ptp(days[window.members]) < 90 for window in windows)


def test_one_more_day_changes_one_window():
    for count in range(20, 200):
        before, after = (plan_windows(20000 + np.arange(size)) for size in (count, count + 1))
        assert len({window.members for window in after} - {window.members for window in before}) == 1


def test_the_fits_weights_and_the_fast_evaluation_are_the_same_spline():
    rng, spline = np.random.default_rng(0), SkySpline(10.0)
    table, lon, lat = rng.normal(size=spline.shape), rng.uniform(0, 360, 200), rng.uniform(-90, 90, 200)
    knots, weights = spline.weights(lon, lat)
    np.testing.assert_allclose(
        spline.evaluate(table, lon, lat), (table.flat[knots] * weights).sum(1), atol=1e-9
    )
