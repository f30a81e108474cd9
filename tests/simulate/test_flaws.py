"""Each flaw has its stated size, agrees with its truth, and leaves the rest of the image alone."""

from dataclasses import fields, replace
from datetime import timedelta

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from gcicorr.core.errors import ConfigError
from gcicorr.simulate import FLAWS, PRESETS, Campaign, Exposure, Simulator, TrueFlaws, Truth, with_flaws
from gcicorr.simulate.registration import Registration
from gcicorr.simulate.stars import Catalogue

CLEAN = with_flaws(PRESETS["tiny_flight"]).changed(stars={"count": 0, "planted": 0, "bodies": False})
NADIR = Exposure("WFI", "LyaN", CLEAN.start, 3600)
SKY = replace(NADIR, pointing=(100, 50))


def scene(exposure=NADIR, **flaws):
    return Simulator(CLEAN.changed(flaws=flaws)).scene(exposure)


def later(exposure, hours):
    return replace(exposure, start=exposure.start + timedelta(hours=hours))


def spread(image):
    """Return the variances of a spot along y and x."""
    fraction, offsets = image / image.sum(), np.arange(len(image))
    return np.array([np.cov(offsets, aweights=fraction.sum(axis).clip(0), ddof=0) for axis in (1, 0)])


@pytest.fixture(scope="module")
def clean():
    return scene()


def test_flaws_are_off_by_default_and_each_can_be_had_alone(clean):
    assert with_flaws(Campaign()) == Campaign() and clean.truth.flaws is None
    assert with_flaws(CLEAN, *FLAWS).flaws == PRESETS["flight"].flaws
    assert len({with_flaws(PRESETS["flight"], name) for name in FLAWS}) == len(FLAWS)
    with pytest.raises(ConfigError, match="stripes"):
        with_flaws(CLEAN, "strips")


@given(angle=st.floats(-180, 180), x=st.floats(-5, 5), y=st.floats(-5, 5))
def test_our_bilinear_interpolation_is_scipys(angle, x, y):
    image = np.random.default_rng(0).normal(size=(64, 64))
    places = (np.arange(64) - 31.5 - x + 1j * (np.arange(64)[:, None] - 31.5 - y)) / np.exp(
        1j * np.radians(angle)
    )
    wanted = ndimage.map_coordinates(image, [places.imag + 31.5, places.real + 31.5], order=1, mode="mirror")
    np.testing.assert_allclose(
        Registration("bilinear", angle, (x, y)).resampler(64)(image), wanted, atol=1e-4
    )


@pytest.mark.parametrize("method", ["none", "bilinear", "cubic", "two_pass"])
def test_every_method_puts_a_detector_pixel_in_the_same_place(method):
    image = np.zeros((65, 65))
    image[32, 52] = 1
    moved = Registration(method, 90, (2, -3)).resampler(65)(image)
    assert moved[32 + 20 - 3, 32 + 2] == pytest.approx(1)


def noise_statistics(rendered):
    noise = (rendered.frame().data - rendered.expected) / rendered.pointing.instrument.noise(
        rendered.expected
    )
    variance = np.nanvar(noise)
    along_x, along_y = np.nanmean(noise[:, 1:] * noise[:, :-1]), np.nanmean(noise[1:] * noise[:-1])
    return variance, along_x / variance, along_y / variance


def test_a_bilinear_turn_leaves_four_ninths_of_the_variance_and_correlates_neighbours_by_a_quarter():
    found = noise_statistics(scene(resampling="bilinear", detector_angles=(0, 12)))
    assert found == pytest.approx((4 / 9, 0.25, 0.25), abs=0.03)


def test_a_bilinear_shift_correlates_each_axis_by_its_own_fraction():
    rendered = scene(resampling="bilinear")
    shift = np.abs(rendered.truth.flaws.detector_shift)
    wanted = shift * (1 - shift) / (shift**2 + (1 - shift) ** 2)
    assert noise_statistics(rendered)[1:] == pytest.approx(wanted, abs=0.03)


def test_interpolation_keeps_the_flux_and_widens_the_psf_by_a_sixth_of_a_square_pixel(clean):
    assert scene(resampling="bilinear").expected.sum() == pytest.approx(clean.expected.sum(), rel=1e-5)
    sharp, blurred = (Simulator(each).psf("WFI") for each in (CLEAN, with_flaws(CLEAN, "resampling")))
    assert spread(blurred) - spread(sharp) == pytest.approx([1 / 6] * 2, abs=0.005)


def test_hot_and_dead_pixels_stay_and_tracks_move(clean):
    first, second = (
        scene(each, hot_share=0.01, dead_share=0.005, tracks=60) for each in (NADIR, later(NADIR, 5))
    )
    flaws, others = first.truth.flaws, second.truth.flaws
    assert (flaws.hot == others.hot).all() and (flaws.dead == others.dead).all()
    assert (flaws.hot.mean(), flaws.dead.mean()) == pytest.approx((0.01, 0.005), rel=0.3)
    assert flaws.tracks.any() and not (flaws.tracks & others.tracks).any()
    np.testing.assert_allclose(first.expected - flaws.outliers, clean.expected, rtol=1e-5)
    assert not first.expected[flaws.dead & ~flaws.hot & ~flaws.tracks].any()
    sigma = np.median(clean.pointing.instrument.noise(clean.expected)[clean.truth.field])
    heights = flaws.outliers[flaws.hot & ~flaws.dead & ~flaws.tracks] / sigma
    assert (heights.min(), heights.max()) == pytest.approx((4, 40), rel=0.1)


def test_stripes_are_constant_along_each_half_of_a_column(clean):
    stripes = scene(stripe_sigmas=0.4).truth.flaws.stripes
    assert not np.ptp(stripes[:64], axis=0).any() and not np.ptp(stripes[64:], axis=0).any()
    sigma = np.median(clean.pointing.instrument.noise(clean.expected)[clean.truth.field])
    assert np.std(stripes[0] - stripes[-1]) == pytest.approx(0.4 * sigma * 2**0.5, rel=0.2)
    turned = scene(half_step_sigmas=1, detector_angles=(0, 90)).truth.flaws.stripes
    assert not np.ptp(turned[:, :64]) and turned[0, 0] == -turned[0, -1] != 0


def test_the_flat_field_multiplies_the_light(clean):
    rendered = scene(vignetting=0.02, flat_slope=0.01, flat_slope_angles=(0, 90), flat_scatter=0.005)
    flat, (x, y) = rendered.truth.flaws.flat, np.rint(rendered.pointing.instrument.axis).astype(int)
    assert [flat[y, x], flat[y + 33, x], flat[y - 33, x]] == pytest.approx([1, 1, 0.99], abs=3e-4)
    assert np.std(rendered.expected / clean.expected / flat) == pytest.approx(0.005, rel=0.03)


def test_a_pointing_error_moves_earth_and_not_the_wcs(clean):
    rendered = scene(pointing_pixels=(0, 1.5))
    assert rendered.frame().wcs.wcs.compare(clean.frame().wcs.wcs)
    rows, cols = np.subtract(*(ndimage.center_of_mass(each.truth.oob) for each in (rendered, clean)))
    assert (cols, rows) == pytest.approx(rendered.truth.flaws.pointing_error, abs=0.03)
    assert np.hypot(rows, cols) > 0.3


def test_saturation_cuts_at_the_level_in_the_header():
    rendered = scene(saturation=(1, 2000))
    frame, saturated = rendered.frame(), rendered.truth.flaws.saturated
    assert np.nanmax(frame.data) == frame.meta["SATURATE"] == 2000 * 3600
    assert np.mean(frame.data[saturated] == frame.meta["SATURATE"]) > 0.95


def test_stray_light_is_unflagged_and_spares_scored_frames_and_nfi():
    rendered = scene(stray_share=1)
    fraction = rendered.truth.flaws.stray.max() / (rendered.truth.iph.mean() / 1e6 * 3600)
    assert 0.03 <= fraction / rendered.pointing.instrument.line_rate("LyaN") <= 0.15
    assert "FLSTRAY" not in rendered.frame().meta
    for exposure in (replace(NADIR, scored=True), replace(NADIR, channel="NFI")):
        assert not scene(exposure, stray_share=1).truth.flaws.stray.any()


def test_ageing_dims_the_image_as_the_true_responsivity_says():
    exposure = later(SKY, 24 * 365)
    aged = Simulator(CLEAN.changed(flaws={"ageing_per_year": (0, 0.1)}))
    ratio = aged.responsivity("WFI", "LyaN", time=exposure.middle) / aged.responsivity("WFI", "LyaN")
    assert ratio == pytest.approx(np.exp(-0.1), rel=1e-3)
    np.testing.assert_allclose(aged.scene(exposure).expected / scene(exposure).expected, ratio, rtol=1e-5)


def test_a_dated_table_follows_the_ageing(tmp_path):
    world = Simulator(with_flaws(CLEAN, "ageing").changed(references={"responsivity_every_days": 10}))
    world.references().write(tmp_path)
    table = Table.read(tmp_path / "responsivity.csv")
    rows = table[(table["channel"] == "NFI") & (table["filter"] == "LyaN") & (table["wavelength"] == 1216)]
    times = [CLEAN.start + timedelta(days=day) for day in (0, 10, 20, 30)]
    assert [date[:10] for date in rows["date"]] == [f"{time:%Y-%m-%d}" for time in times]
    true = [world.responsivity("NFI", "LyaN", time=time) for time in times]
    assert list(rows["responsivity"]) == pytest.approx(true, rel=1e-6)


def test_the_laboratory_psf_is_narrow_and_round_with_half_the_wings():
    world = Simulator(with_flaws(CLEAN, "laboratory_psf"))
    supplied, true = world.references().psf["NFI"], world.psf("NFI")
    np.testing.assert_allclose(supplied, supplied.T, rtol=1e-4)
    assert supplied.max() > 1.4 * true.max()
    assert supplied[:5].sum() / true[:5].sum() == pytest.approx(0.55, abs=0.1)


def test_stars_widen_towards_the_edge_and_keep_their_flux():
    world = Simulator(CLEAN.changed(wfi={"psf_growth": 0.3}))
    stars = world.scene(SKY).frame().wcs.pixel_to_world([64, 20], [64, 30])
    world.catalogue = Catalogue(SkyCoord(stars).cartesian.xyz.value.T, np.full(2, 100.0))
    light = world.scene(SKY).sources
    centre, edge = light[54:75, 54:75], light[20:41, 10:31]
    assert edge.sum() == pytest.approx(centre.sum(), rel=1e-3)
    assert edge.max() / centre.max() == pytest.approx(1.19**-2, rel=0.06)


def test_a_storm_can_brighten_the_outer_exosphere_alone():
    exposure = later(NADIR, 24 * 10)
    quiet, storm = (
        Simulator(CLEAN.changed(exosphere={"storm_outer_factor": factor})).scene(exposure).truth
        for factor in (1, 1.3)
    )
    ratio = storm.exosphere / quiet.exosphere
    assert ratio[quiet.radius < 2].max() < 1.01 and ratio[quiet.radius > 20] == pytest.approx(1.3, abs=0.01)


def test_the_truth_of_the_flaws_survives_its_file(tmp_path):
    truth = Simulator(PRESETS["tiny_flight"]).scene(NADIR).truth
    truth.to_hdus().writeto(tmp_path / "truth.fits")
    again = Truth.read(tmp_path / "truth.fits").flaws
    for field in fields(TrueFlaws):
        np.testing.assert_allclose(getattr(again, field.name), getattr(truth.flaws, field.name), rtol=1e-7)
