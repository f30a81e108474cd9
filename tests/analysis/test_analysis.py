"""Geometry maps, binning, units and the sunpy export. Every image is simulated or made up."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import ICRS, CartesianRepresentation, SkyCoord, get_body_barycentric
from astropy.nddata import CCDData
from astropy.time import Time
from astropy.utils import iers
from astropy.wcs import Sip
from hypothesis import given
from hypothesis import strategies as st
from report.images import DISTANCE_KM, PHOTONS, made_up

import gcicorr
from gcicorr import DQ, ConfigError, InputError, InputWarning
from gcicorr.algorithms.common.binning import bin_errors, correlation_kernel
from gcicorr.analysis import (
    channel_ratio,
    gse_angles,
    polar_bins,
    radial_profile,
    read_iph_map,
    tangent_radius,
    time_series,
    to_map,
    to_rayleigh,
)
from gcicorr.instrument.observation import view_of
from gcicorr.references.iph_map import IphMap
from gcicorr.simulate import PRESETS, Simulator
from gcicorr.steps import DeblurStep

MIDDLE = "2026-03-20T12:15:00"


@pytest.fixture(autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


def tangent_point(frame, x, y):
    """Return a pixel's tangent point as astropy sees it."""
    sight = frame.wcs.pixel_to_world(x, y).cartesian.xyz.value
    position = np.array([DISTANCE_KM, 0, 0])
    offset = CartesianRepresentation((position - (position @ sight) * sight) * u.km)
    return SkyCoord(ICRS(get_body_barycentric("earth", Time(MIDDLE)) + offset))


def test_tangent_radius_is_the_distance_of_closest_approach():
    radius = tangent_radius(made_up())
    assert radius[32, 32] == pytest.approx(0, abs=1e-4)
    assert radius[32, 52] == pytest.approx(DISTANCE_KM / 6371 * np.sin(np.arctan(20e-3)), rel=1e-5)


@pytest.mark.parametrize(("x", "y"), [(5, 9), (50, 30), (33, 60)])
def test_gse_angles_agree_with_sunpy(x, y):
    from sunpy.coordinates import GeocentricSolarEcliptic

    frame = made_up(roll=40)
    expected = tangent_point(frame, x, y).transform_to(GeocentricSolarEcliptic(obstime=MIDDLE))
    longitude, latitude, zenith, _ = (angle[y, x].to_value(u.deg) for angle in gse_angles(frame))
    assert longitude == pytest.approx(expected.lon.wrap_at("180d").deg, abs=0.002)
    assert latitude == pytest.approx(expected.lat.deg, abs=0.002)
    assert np.cos(np.radians(zenith)) == pytest.approx(
        (expected.cartesian.x / expected.distance).value, abs=1e-4
    )


def test_azimuth_runs_from_dusk_through_north():
    angles = gse_angles(made_up(roll=0))
    assert angles.longitude[32, 60].value == pytest.approx(90, abs=2.5)
    assert angles.latitude[60, 32].value > 87
    assert angles.azimuth[[60, 32, 4], [32, 4, 32]].value == pytest.approx([90, 180, 270], abs=0.01)


def test_rayleigh_cannot_be_wrong_by_four_pi():
    frame = made_up(lambda radius, _: 200 + 0 * radius, sigma=10)
    frame.layers["IPH"] = np.full(frame.shape, 5e8, np.float32)
    result = to_rayleigh(frame)
    value = result.data[3, 3] * result.unit
    assert value.to_value(u.R) == pytest.approx(200)
    assert value.to_value(PHOTONS / u.sr) == pytest.approx(2e8 / (4 * np.pi))
    assert not value.unit.is_equivalent(PHOTONS)
    assert (result.sigma[3, 3], result.layers["IPH"][3, 3]) == pytest.approx((10, 500))
    assert to_rayleigh(result).data[3, 3] == pytest.approx(200)
    assert frame.data[3, 3] == pytest.approx(2e8)


def test_rayleigh_survives_a_file(tmp_path):
    gcicorr.write(to_rayleigh(made_up()), tmp_path / "a.fits")
    np.testing.assert_allclose(gcicorr.read(tmp_path / "a.fits").data, made_up().data, rtol=1e-6)


def test_counts_are_not_a_radiance():
    with pytest.raises(InputError, match="not a radiance"):
        to_rayleigh(CCDData(np.ones((4, 4)), unit="DN"))


@pytest.mark.parametrize("mirrored", [False, True])
def test_sunpy_puts_nearby_things_on_their_pixels(mirrored):
    frame = made_up(roll=25, mirrored=mirrored)
    solar = to_map(to_rayleigh(frame))
    for pixel in [(32, 32), (3, 55), (60, 10)]:
        assert solar.wcs.world_to_pixel(tangent_point(frame, *pixel)) == pytest.approx(pixel, abs=0.01)
    observer = solar.observer_coordinate.icrs.cartesian - get_body_barycentric("earth", Time(MIDDLE))
    assert observer.xyz.to_value(u.km) == pytest.approx([DISTANCE_KM, 0, 0], abs=1)
    assert solar.unit == u.R


def test_a_map_warns_of_the_distortion_that_it_drops():
    frame, terms = made_up(), np.zeros((3, 3))
    terms[2, 0] = 2e-3
    frame.wcs.wcs.ctype = ["RA---TAN-SIP", "DEC--TAN-SIP"]
    frame.wcs.sip = Sip(terms, 0 * terms, None, None, frame.wcs.wcs.crpix)
    with pytest.warns(InputWarning, match=r"up to 1\.2 pixels"):
        to_map(frame)


def test_profile_of_white_noise():
    table = radial_profile(to_rayleigh(made_up(lambda radius, _: 100 * radius, sigma=8)), [2, 4, 6, 50, 60])
    assert table["mean"][:3].to_value(u.R) == pytest.approx(100 * table["radius"][:3], rel=1e-5)
    assert table["radius"][0] == pytest.approx(2 / 3 * (4**3 - 2**3) / (4**2 - 2**2), rel=0.01)
    assert table["error"][:3].to_value(u.R) == pytest.approx(8 / np.sqrt(table["pixels"][:3]), rel=1e-5)
    assert table["pixels"][3] == 0
    assert np.isnan(table["mean"][3])


def test_default_rings_hold_every_pixel_beyond_the_limb():
    frame = made_up()
    table = radial_profile(frame)
    assert table["inner"][0] == 1
    assert table["pixels"].sum() == (tangent_radius(frame) >= 1).sum()


def test_filled_pixels_are_left_out_unless_asked_for():
    frame = made_up(lambda radius, _: 1 + 0 * radius)
    frame.data[32, 45], frame.dq[32, 45] = 1e9, DQ.INTERPOLATED
    assert radial_profile(frame, [2, 5])["mean"].value == pytest.approx([1e6])
    assert radial_profile(frame, [2, 5], interpolated=True)["mean"].value > 1.5e6


def test_sectors_follow_the_sky_at_any_roll():
    frame = made_up(lambda _, azimuth: 1 + azimuth % (2 * np.pi) // (np.pi / 2), roll=33)
    table = polar_bins(frame, [2 * 6371, 4 * 6371, 6 * 6371] * u.km, 4)
    assert list(table["inner"]) == [2] * 4 + [4] * 4
    assert list(table["azimuth"].value) == [45, 135, 225, 315] * 2
    assert table["mean"].value / 1e6 == pytest.approx([1, 2, 3, 4] * 2)


@pytest.mark.parametrize(
    ("edges", "sectors"), [([3], 1), ([3, 2], 1), ([1, np.nan], 1), ([1, 2] * u.s, 1), ([1, 2], 0)]
)
def test_bad_bins_are_refused(edges, sectors):
    with pytest.raises(ConfigError, match="must be"):
        polar_bins(made_up(), edges, sectors)


def test_systematic_terms_add_in_quadrature():
    frame = made_up(lambda radius, _: 100 + 0 * radius, SYSIPH=0.01, SYSRESP=0.04, FLATERR=0.12, POINTERR=0.0)
    frame.layers["IPH"] = np.full(frame.shape, 3e8, np.float32)
    (row,) = radial_profile(to_rayleigh(frame), [2, 5])
    names = ("systematic_iph", "systematic_oob", "systematic_responsivity", "systematic")
    assert [row[name].value for name in names] == pytest.approx([3, 0, 4, 13])


def test_the_users_priors_size_the_errors_that_a_file_does_not_state():
    frame = made_up(lambda radius, _: 100 + 0 * radius)
    priors = {"budget.unmeasured_flat": 0.03, "budget.unmeasured_pointing": 2.0}
    assert radial_profile(frame, [2, 5], priors=priors)["systematic_flat"].value == pytest.approx([3e6])
    usual, wider = (channel_ratio(made_up(), made_up(), [2, 5], 2, priors=each) for each in (None, priors))
    assert np.asarray(wider["systematic_pointing"] / usual["systematic_pointing"]) == pytest.approx(4)
    series = time_series(frame, [2, 5], priors=priors)
    assert series["systematic_flat"].value == pytest.approx([3])
    assert series.meta["priors"] == "budget.unmeasured_flat=0.03, budget.unmeasured_pointing=2.0"


def test_errors_that_a_file_does_not_state_are_nan():
    (row,) = radial_profile(made_up(sigma=None), [2, 5])
    assert np.isfinite(row["mean"])
    assert np.isnan(row["error"])
    assert np.isnan(row["systematic"])


def test_a_plain_ccddata_gives_the_same_profile_without_the_layers_terms(tmp_path):
    frame = made_up(SYSIPH=0.01, CORRAREA=2.0)
    frame.layers["IPH"] = np.ones(frame.shape, np.float32)
    gcicorr.write(frame, tmp_path / "a.fits")
    with pytest.warns(InputWarning, match="IPH layer"):
        table = radial_profile(CCDData.read(tmp_path / "a.fits"), [2, 5])
    for column in ("mean", "error"):
        assert table[column].value == pytest.approx(radial_profile(frame, [2, 5])[column].value)
    assert np.isnan(table["systematic"][0])


def test_channel_ratio_does_not_depend_on_the_pixels():
    wide = made_up(lambda radius, _: 1.4e4 / radius**3, size=32, scale=4e-3, roll=20)
    table = channel_ratio(wide, made_up(lambda radius, _: 1e4 / radius**3), [2, 4, 6], 6)
    assert np.asarray(table["ratio"]) == pytest.approx(1.4, rel=2e-3)


def test_channel_ratio_states_the_gradient_that_a_pointing_error_makes():
    true = made_up(size=128, scale=5e-4, POINTERR=0.0)
    shifted = made_up(size=128, scale=5e-4, POINTERR=1.0)
    shifted.data[:] = np.roll(true.data, 1, axis=1)
    table = channel_ratio(shifted, true, [3, 6], "dawn-dusk")
    assert np.asarray(table["systematic_pointing"]) == pytest.approx(np.abs(table["ratio"] - 1), rel=0.15)


@given(st.floats(0.05, 30), st.lists(st.floats(-0.3, 0.9), max_size=8))
def test_the_kernel_has_the_stated_area_and_lags(area, lags):
    kernel = correlation_kernel(area, lags)
    middle = len(kernel) // 2
    assert kernel.sum() == pytest.approx(area)
    assert kernel[middle, middle : middle + len(lags) + 1] == pytest.approx([1, *lags], abs=1e-9)


@given(st.integers(0, 1000), st.integers(1, 70))
def test_bin_errors_sum_over_all_pairs(seed, rows):
    random, kernel = np.random.default_rng(seed), correlation_kernel(None, [0.5, 0.1])
    sigma, labels = random.uniform(1, 2, (rows, 6)), random.integers(-1, 2, (rows, 6))
    labels[0, 0] = 0
    y, x = np.nonzero(labels == 0)
    rho = np.pad(kernel, 70)[y[:, None] - y + 70 + len(kernel) // 2, x[:, None] - x + 70 + len(kernel) // 2]
    expected = np.sqrt(sigma[y, x] @ rho @ sigma[y, x]) / len(y)
    assert bin_errors(sigma, labels, 2, kernel)[0] == pytest.approx(expected, rel=1e-5)


@pytest.fixture(scope="module")
def repeats(campaign):
    """One simulated NFI scene, deblurred with twenty draws of its noise. Its ripple is restored detail."""
    simulator = Simulator(PRESETS["tiny"].changed(stars={"count": 0}))
    scene = simulator.scene(next(e for e in simulator.schedule if e.channel == "NFI" and e.scored))
    psf = campaign / "reference" / "psf_nfi.fits"
    return [DeblurStep.call(scene.frame(draw), override_psf=psf) for draw in range(20)]


@pytest.mark.parametrize(("width", "sectors"), [(0.05, 1), (0.2, 4), (1.0, 12)])
def test_binned_errors_match_the_scatter_after_deblurring(repeats, width, sectors):
    tables = [polar_bins(frame, np.arange(1.5, 5.6, width), sectors) for frame in repeats]
    means, errors = (np.array([table[key].value for table in tables]) for key in ("mean", "error"))
    pulls = (means - means.mean(axis=0)) / errors * (20 / 19) ** 0.5
    assert pulls.std() == pytest.approx(1, abs=0.1)
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.68, abs=0.07)


@pytest.mark.parametrize(("pixels", "sectors"), [(1, 12), (2, 8), (4, 24)])
def test_binned_errors_hold_at_the_limb(repeats, pixels, sectors):
    edges = 1 + np.array([0, pixels, 2 * pixels]) / view_of(repeats[0]).pixels_per_radius
    tables = [polar_bins(frame, edges, sectors) for frame in repeats]
    means, errors = (np.array([table[key].value for table in tables]) for key in ("mean", "error"))
    ratios = (means.std(axis=0, ddof=1) / errors.mean(axis=0)).reshape(2, sectors)
    assert np.sqrt(np.mean(ratios**2, axis=1)) == pytest.approx(1, abs=0.25)


def test_the_variance_from_the_fitted_edge_goes_as_the_square_of_its_priors(repeats):
    def variance(factor):
        priors = {"analysis.edge_step_error": 8.6 * factor, "analysis.edge_slope_error": 0.9 * factor}
        return radial_profile(repeats[0], [1, 1.05], priors=priors)["error"].value[0] ** 2

    once, twice, thrice = map(variance, (1, 2, 3))
    assert (thrice - once) / (twice - once) == pytest.approx(8 / 3, rel=1e-3)


def test_sysadd_stands_in_for_the_iph_term_in_any_unit():
    cards = {
        "SYSIPH": 0.01,
        "SYSRESP": 0.04,
        "SYSADD": 12e6,
        "SYSLIMB": 0.03,
        "SYSLIMBH": 1e9,
        "FLATERR": 0.0,
    }
    frame = made_up(lambda radius, _: 100 + 0 * radius, **cards)
    frame.layers["IPH"] = np.full(frame.shape, 3e8, np.float32)
    assert radial_profile(frame, [2, 5])["systematic"].value == pytest.approx([13e6])
    assert radial_profile(to_rayleigh(frame), [2, 5])["systematic"].value == pytest.approx([13])


def test_every_function_takes_a_path(tmp_path):
    frame, path = made_up(), tmp_path / "a.fits"
    gcicorr.write(frame, path)
    np.testing.assert_allclose(tangent_radius(path), tangent_radius(frame), atol=1e-4)
    np.testing.assert_allclose(gse_angles(str(path)).latitude[5], gse_angles(frame).latitude[5], rtol=1e-4)
    np.testing.assert_array_equal(to_rayleigh(path).data, to_rayleigh(frame).data)
    np.testing.assert_array_equal(to_map(path).data, frame.data)
    assert radial_profile(path, [2, 5])["mean"] == radial_profile(frame, [2, 5])["mean"]
    assert np.asarray(channel_ratio(path, frame)["ratio"]) == pytest.approx(1)


def test_an_iph_map_in_rayleigh_follows_the_flux_and_the_responsivity(tmp_path):
    IphMap(np.full((9, 18), 2e7, np.float32), np.ones((9, 18))).write(tmp_path / "map.fits")
    table = {"channel": ["WFI"], "filter": ["LyaN"], "wavelength": [1216], "responsivity": [0.5]}
    sky = read_iph_map(tmp_path / "map.fits", MIDDLE, solar_flux=4e11, responsivity=table)
    assert sky.unit == u.R
    assert sky.data == pytest.approx(4 * np.pi * 2e7 * 4 / 0.5 / 1e6)
    with pytest.raises(ConfigError, match="needs a date"):
        read_iph_map(tmp_path / "map.fits", responsivity=table)
