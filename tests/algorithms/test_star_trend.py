"""The trend and the scale of the responsivity, from made-up stars that drift across the field."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcicorr.algorithms.fitting import Estimate
from gcicorr.algorithms.flat.response import TERM_SIZES
from gcicorr.algorithms.photometry import absolute
from gcicorr.algorithms.photometry.sightings import Sightings, light_curves
from gcicorr.algorithms.photometry.trend import MONTH, RatioCurve, fit_trends
from gcicorr.geometry.frames import to_vectors

DAY, FIELD = 86400.0, 9.0
UNKNOWN = dict.fromkeys(("NFI", "WFI"), Estimate(np.zeros(8), np.diag((5 * TERM_SIZES) ** 2)))
KNOWN = dict.fromkeys(("NFI", "WFI"), Estimate(np.zeros(8), np.diag((TERM_SIZES / 20) ** 2)))
SLEWS = ((0.5, 20.0), (20.5, 0.0))


def survey(loss=0.0, slope=0.0, slews=(), days=21, seed=0, stars=40, vary=lambda star, day: 1):
    """WFI looks a degree farther along the equator each day. `slews` are pairs of a day and a longitude."""
    random, parts = np.random.default_rng(seed), []
    lon, lat = random.uniform(-9, days + 9, stars), random.uniform(-6, 6, stars)
    flux = np.geomspace(1000, 10, stars)
    for day, centre in [*((day, day) for day in range(days + 1)), *slews]:
        seen = np.flatnonzero(np.hypot(lon - centre, lat) < FIELD)
        east, error = (lon[seen] - centre) / FIELD, 0.005 + 0.3 / flux[seen]
        rate = flux[seen] * np.exp(-loss * day * DAY / MONTH + slope * east + random.normal(0, error))
        same = {"time": day * DAY, "channel": "WFI", "filter": "LyaN", "nadir": day == centre, "pixel": 6e-4}
        same |= {"enclosed": 0.9, "outside": 0.1, "outside_error": 0.005}
        direction = to_vectors(lon[seen] + random.normal(0, 0.01, len(seen)), lat[seen])
        own = {"direction": direction, "east": east, "north": lat[seen] / FIELD, "error": error}
        own["rate"] = rate * [vary(star, day) for star in seen]
        parts.append({name: np.full(len(seen), value) for name, value in same.items()} | own)
    return Sightings.joined(parts)


def monthly(sightings, flats, **options):
    change, error = fit_trends(sightings, flats, **options)["WFI"].monthly()
    return np.log1p(change), error


def test_stars_are_matched_with_no_catalogue_and_a_saturated_one_is_left_out():
    sightings = survey(stars=10, vary=lambda star, day: np.nan if (star, day) == (0, 15) else 1)
    curves = light_curves(sightings)
    assert len(curves) == len(light_curves(survey(stars=10))) - 1
    assert all(np.ptp(sightings.north[rows]) == 0 for rows in curves)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(-0.1, 0.1), st.integers(0, 1000))
def test_the_trend_is_found_within_its_error(loss, seed):
    found, error = monthly(survey(loss, seed=seed), KNOWN)
    assert abs(found + loss) < 3 * error < 0.025


def test_at_nadir_alone_a_slope_of_the_flat_is_a_trend_and_the_error_says_so():
    found, error = monthly(
        survey(slope=0.015), UNKNOWN | {"WFI": Estimate(np.zeros(8), np.diag((2 * TERM_SIZES) ** 2))}
    )
    assert -0.05 < found < -0.03 and error > 0.03


def test_slews_tell_a_slope_of_the_flat_from_a_trend():
    found, error = monthly(survey(slope=0.015, slews=SLEWS), UNKNOWN)
    assert abs(found) < 3 * error < 0.025


def test_the_brightest_stars_do_not_lead_when_they_vary():
    def vary(star, day):
        return 1 if star > 7 else 1 + 0.006 * day if star % 2 else 1 + 0.15 * np.sin(day / 1.5 + star)

    trend = fit_trends(survey(0.05, vary=vary), KNOWN)["WFI"]
    assert trend.monthly()[0] == pytest.approx(-0.05, abs=0.01) and trend.variable >= 2


def with_monthly_psfs(sightings, outside, first_day=10):
    """The stars as they are measured if the PSF of each month puts this much light outside the aperture."""
    stated = np.take(outside, ((sightings.time / DAY - first_day) // 30 + 1).astype(int))
    return replace(sightings, rate=sightings.rate * 0.9 / (1 - stated), enclosed=1 - stated, outside=stated)


def test_the_noise_of_a_new_months_psf_is_no_trend():
    steady = survey()
    stepped = with_monthly_psfs(steady, [0.105, 0.095])
    assert monthly(stepped, KNOWN)[0] == pytest.approx(monthly(steady, KNOWN)[0], abs=0.002)
    # Products that do not record their aperture correction keep the step, and the error covers it.
    found, error = monthly(replace(stepped, outside=np.nan * stepped.outside), KNOWN)
    assert found < -0.01 and abs(found) < 2 * error


def test_wings_that_truly_grow_are_no_loss_of_responsivity():
    outside = np.array([0.1, 0.13, 0.16, 0.19])
    steady = survey(days=99, stars=80)
    measured = replace(with_monthly_psfs(steady, outside), rate=steady.rate)
    trend = fit_trends(measured, KNOWN)["WFI"]
    assert abs(trend.change[-1]) < 2 * trend.error[-1] < 0.03


def test_nfi_follows_from_its_ratio_to_wfi_and_has_no_trend_without_one():
    sightings, times = survey(0.05), np.array([2.0, 10, 19]) * DAY
    assert list(fit_trends(sightings, KNOWN)) == ["WFI"]
    ratio = RatioCurve(times, 2.3 + 0.02 * times / MONTH, np.full(3, 0.001))
    (nfi, nfi_error), (wfi, wfi_error) = (
        each.monthly() for each in fit_trends(sightings, KNOWN, [ratio]).values()
    )
    assert nfi - wfi == pytest.approx(0.02, abs=0.002) and nfi_error > wfi_error


def test_a_long_mission_has_a_date_in_every_month_and_its_trend_may_bend():
    trend = fit_trends(survey(days=100, stars=80, vary=lambda _, day: 1 - 0.1 * (day / 100) ** 2), KNOWN)[
        "WFI"
    ]
    assert np.diff(trend.times).max() <= 28 * DAY
    assert trend.change == pytest.approx(np.log(1 - 0.1 * (trend.times / DAY / 100) ** 2), abs=0.012)


def test_one_day_gives_no_trend():
    assert fit_trends(survey(days=0), KNOWN) == {}


ERRORS = {"extrapolation_error": 0.4, "default_error": 0.03}
BAND = absolute.Passband(np.array([1200.0, 1300.0]), np.ones(2))


def test_a_flat_spectrum_gives_its_photons_in_the_band():
    spectrum = absolute.Spectrum(np.zeros(3), np.array([1000.0, 2000.0]), np.full(2, 1e-11), 0.01)
    photon_erg = 6.62607e-27 * 2.99792e18 / 1250
    assert absolute.equivalent_flux(spectrum, BAND) == pytest.approx(100 * 1e-11 / photon_erg, rel=1e-4)
    assert np.isnan(absolute.equivalent_flux(spectrum._replace(wavelength=np.array([1250.0, 2000.0])), BAND))


def test_extrapolation_keeps_the_colour_darkens_the_line_and_refuses_cool_stars():
    spectrum = absolute.extrapolated_spectrum(np.zeros(3), 3e-11, 1e-11, 0.01)
    at = np.interp([1216, 1565, 2365], spectrum.wavelength, spectrum.flux)
    assert at == pytest.approx([0, 3e-11, 1e-11], abs=2e-13)
    assert absolute.extrapolated_spectrum(np.zeros(3), 1e-12, 1e-11, 0.01) is None


def test_extrapolated_stars_share_an_error_that_no_number_of_them_lowers():
    stars = absolute.steady_stars(sightings := survey(), np.ones(len(sightings)))
    unit = absolute.Spectrum(np.zeros(3), np.array([1000.0, 2000.0]), np.ones(2), np.nan)
    per_flux = 3.6 * absolute.equivalent_flux(unit, BAND)
    spectra = [unit._replace(flux=unit.flux * rate / per_flux) for rate in stars.rate]
    guessed = [each._replace(flux=1.3 * each.flux, is_extrapolated=True) for each in spectra]
    assert absolute.fit_scale(stars, guessed, BAND, **ERRORS).error > 0.4
    mixed = absolute.fit_scale(stars, spectra[:2] + guessed[2:], BAND, **ERRORS)
    assert mixed.responsivity == pytest.approx(3.6, rel=0.005) and 0.02 < mixed.error < 0.03
