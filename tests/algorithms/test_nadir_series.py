"""What an image's neighbours in time lead one to expect of it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.algorithms.iph.series import NadirSeries
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.priors.iph import IphPriors

PRIORS, DAYS = IphPriors(), 20500.1 + np.arange(24)
SUN = SolarHistory.sample(np.empty(0), np.ones(1), DAYS[0], DAYS[-1])


def series(seed=0, sky=1.0, ring=1.0):
    rng = np.random.default_rng(seed)
    flux = np.interp(DAYS, SUN.days, rng.normal(0, 0.005, len(SUN.days)))
    sky = sky * rng.normal(1, 0.002, len(DAYS))
    patterns, zeros = rng.normal(0, 0.001, (len(DAYS), 3, 8)), np.zeros(len(DAYS))
    return NadirSeries(DAYS, sky * (1 + 0.65 * flux), ring * 900 * (1 + flux), zeros, patterns, zeros)


def test_the_error_of_a_predicted_level_holds():
    deviations = []
    for frames in map(series, range(8)):
        for day, level in zip(DAYS[::2], frames.sky_levels[::2], strict=True):
            expected, error = frames.level_at(day, SUN, 0.005, PRIORS)
            deviations.append((level / expected - 1) / error)
    assert 0.7 < np.std(deviations) < 1.3


def test_a_frame_does_not_vouch_for_itself_and_does_not_mislead_its_neighbours():
    sound, spoiled = series(), series(sky=np.where(np.arange(24) == 12, 1.2, 1))
    for day in DAYS[12], DAYS[12] + 0.3:
        expected, error = spoiled.level_at(day, SUN, 0.005, PRIORS)
        assert expected == pytest.approx(sound.level_at(DAYS[12], SUN, 0.005, PRIORS)[0], abs=0.004)
        assert error < 0.007


def test_a_ring_is_corrected_for_a_gain_that_its_sky_shows():
    gain = np.where(np.arange(24) == 12, 1.1, 1)
    ring, error, gap = series(sky=gain, ring=gain).ring_at(DAYS[12], SUN, 0.005, PRIORS)
    assert ring == pytest.approx(900, rel=0.01) and 0.002 < error < 0.007 and gap == 0


@given(st.integers(0, 99), st.integers(4, 20), st.sampled_from([-0.2, -0.04, 0.04, 0.3]))
def test_a_step_of_the_gain_is_found_and_dated(seed, first, size):
    gain = 1 + size * (np.arange(24) >= first)
    step = series(seed, gain, gain).gain_step(PRIORS)
    assert step.day == DAYS[first] // 1 and step.size == pytest.approx(size, abs=0.03)


@given(st.integers(0, 99))
def test_a_storm_and_one_bad_day_are_no_step(seed):
    number = np.arange(24)
    storm, spike = 1 + 0.15 * (number >= 10) * np.exp(-(number - 10) / 6), np.where(number == 17, 1.1, 1)
    assert series(seed, spike, storm * spike).gain_step(PRIORS) is None


def test_two_bad_neighbours_do_not_move_the_expected_pattern():
    frames = series()
    frames.patterns[[11, 13], 1, 2] = 0.5
    assert np.abs(frames.pattern_at(DAYS[12]).median).max() < 0.003
    assert frames.pattern_at(DAYS[-1] + 30) is None


def test_light_lasts_only_if_both_nearest_frames_have_it():
    light = np.where(np.isin(np.arange(24), (5, 12, 13)), 0.04, 0.001)
    frames = replace(series(), extra_light=light)
    assert frames.light_at(DAYS[5] + 0.1) == pytest.approx((0.036, 0), abs=0.001)
    assert frames.light_at(DAYS[12] + 0.4) == pytest.approx((0.04, 0.04), abs=0.001)


def test_the_empty_series_of_an_older_map_expects_nothing():
    empty = NadirSeries.from_arrays({})
    assert empty.ring_at(DAYS[0], SUN, 0.005, PRIORS) is empty.pattern_at(DAYS[0]) is None
    assert empty.gain_step(PRIORS) is None and empty.light_at(DAYS[0]) == (0, 0)
    level, error = empty.level_at(DAYS[5], SUN, 0.005, PRIORS)
    assert level == 1 and error > 0.008
