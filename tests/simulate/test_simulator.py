from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.signal import fftconvolve

from gcicorr.core.frame import DQ
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import from_ecliptic, to_ecliptic
from gcicorr.geometry.view import View
from gcicorr.simulate import PRESETS, Exposure, Simulator
from gcicorr.simulate.solar_system import geocentric
from gcicorr.simulate.stars import Catalogue, synthetic, varied

START = PRESETS["tiny"].start
NFI = Exposure("NFI", "LyaN", START, 1800)
WFI = Exposure("WFI", "LyaN", START, 3600)


def view_of(scene):
    return View(Camera(scene.frame(None).wcs, scene.expected.shape), scene.position)


def ring(truth, image, radius):
    return image[np.abs(truth.radius / radius - 1) < 0.03].mean()


def scored(world, channel):
    return next(each for each in world.schedule if each.scored and each.channel == channel)


@pytest.mark.parametrize("exposure", [NFI, WFI, replace(NFI, filter="Open", scored=True)])
def test_dn_are_the_blurred_truth_times_the_responsivity(starless, exposure):
    world = Simulator(starless.changed(references={"psf_narrow_percent": 0}))
    scene = world.scene(exposure)
    truth, psf = scene.truth, world.references().psf[exposure.channel]
    gain = (
        view_of(scene).camera.solid_angle
        / (4 * np.pi)
        * world.responsivity(exposure.channel, exposure.filter)
    )
    predicted = exposure.seconds * gain * fftconvolve(truth.exosphere + truth.iph + truth.oob, psf, "same")
    inside = (slice(len(psf) // 2, -len(psf) // 2),) * 2
    assert scene.expected[inside].sum() == pytest.approx(predicted[inside].sum(), rel=1e-4)
    ratio = (scene.expected / predicted)[inside]
    assert np.abs(ratio - 1)[truth.radius[inside] > 3].max() < 0.002
    assert np.abs(ratio - 1).max() < 0.05


@pytest.mark.parametrize("exposure", [NFI, replace(WFI, pointing=(359, 40))])
def test_the_truth_agrees_with_the_header(tiny_world, exposure):
    scene = tiny_world.scene(exposure)
    view = view_of(scene)
    np.testing.assert_allclose(scene.truth.radius, view.radius, atol=2e-3)
    lon, lat = to_ecliptic(view.camera.directions(30, 100))
    assert scene.truth.iph[100, 30] == pytest.approx(tiny_world.iph(lon, lat, exposure.middle), rel=1e-5)


@pytest.mark.parametrize(("name", "at_5", "at_25"), [("faint", 2500, 4), ("bright", 5000, 115)])
def test_the_exosphere_has_the_stated_radiances(name, at_5, at_25):
    world = Simulator(PRESETS[name].changed(wfi={"size": 256}, stars={"count": 0}))
    truth = world.scene(WFI).truth
    rayleigh = truth.exosphere / 1e6 / (world.solar_flux(WFI.middle) / 4e11)
    assert (ring(truth, rayleigh, 5), ring(truth, rayleigh, 25)) == pytest.approx((at_5, at_25), rel=0.03)


def test_the_exosphere_is_lit_at_earths_distance_from_the_sun(monkeypatch):
    campaign = PRESETS["tiny"].changed(stars={"count": 0}, start="2027-01-03")
    exposure = Exposure("WFI", "LyaN", campaign.start, 3600)
    at_perihelion = Simulator(campaign).scene(exposure).truth
    monkeypatch.setattr("gcicorr.simulate.simulator.sun_distance", lambda time: 1.0)
    at_1_au = Simulator(campaign).scene(exposure).truth
    assert np.nanmedian(at_perihelion.exosphere / at_1_au.exosphere) == pytest.approx(0.9833**-2, rel=1e-3)
    np.testing.assert_array_equal(at_perihelion.iph, at_1_au.iph)


def test_dawn_is_brighter_than_dusk_and_the_poles_are_dimmer(starless):
    scene = Simulator(starless.changed(exosphere={"day_night": 0}, roll=40)).scene(WFI)
    view = view_of(scene)
    even = {"day_night": 0, "dawn_dusk": 0, "polar_depletion": 0}
    excess = (
        scene.truth.exosphere
        / Simulator(starless.changed(exosphere=even, roll=40)).scene(WFI).truth.exosphere
    )
    dusk, north, dawn = (
        excess[(np.cos(view.azimuth - azimuth) > 0.99) & (np.abs(view.radius - 20) < 3)].mean()
        for azimuth in (0, np.pi / 2, np.pi)
    )
    assert dawn - dusk == pytest.approx(2 * 0.05 * 0.85, abs=0.01)
    assert (dawn + dusk) / 2 - north == pytest.approx(0.08 * 0.72, abs=0.01)


def test_the_exosphere_continues_off_nadir_and_fades_behind_the_spacecraft(tiny_world):
    lon, lat = to_ecliptic(-tiny_world.orbit.positions([WFI.middle])[0])
    exosphere = [
        tiny_world.scene(replace(WFI, pointing=pointing)).truth.exosphere[64, 64] / 1e6
        for pointing in ((lon + 8, lat), (lon + 24, lat), (lon + 180, -lat))
    ]
    assert 100 > exosphere[0] > 30 > exosphere[1] > 2 > exosphere[2] > 0


def test_a_storm_raises_the_thin_exosphere_only_while_it_lasts(starless):
    quiet, stormy = Simulator(starless), Simulator(starless.changed(exosphere={"storm_factor": 1.5}))
    for day, factor in ((8, 1), (11, 1.5), (15, 1)):
        exposure = replace(WFI, start=START + timedelta(days=day))
        before, after = (world.scene(exposure).truth.exosphere[64, 10] for world in (quiet, stormy))
        assert after / before == pytest.approx(factor, rel=0.003)


def test_the_ripple_is_8_percent_with_a_period_of_10_pixels(tiny_world):
    truth = tiny_world.scene(replace(NFI, scored=True)).truth
    fraction = truth.ripple / (truth.exosphere - truth.ripple)
    assert 0.07 < fraction.max() <= 0.08
    assert truth.radius.flat[fraction.argmax()] == pytest.approx(3.5, abs=0.2)
    peak = np.unravel_index(np.abs(np.fft.fft2(fraction)).argmax(), fraction.shape)
    assert np.hypot(*np.fft.fftfreq(256)[list(peak)]) == pytest.approx(0.1, abs=0.003)
    assert not tiny_world.scene(NFI).truth.ripple.any()


def test_out_of_band_light_is_a_few_percent_at_the_limb_and_dominates_the_disk(tiny_world):
    truth = tiny_world.scene(NFI).truth
    limb = ring(truth, truth.exosphere, 1.08)
    assert 0.02 < ring(truth, truth.oob, 1.08) / limb < 0.06
    assert 1.4 < ring(truth, truth.oob, 0.5) / limb < 2.6
    assert 0.7e7 < tiny_world.scene(replace(NFI, filter="SrF2")).expected[128, 128] < 1.5e7
    assert not tiny_world.scene(replace(NFI, filter="Blocked")).expected.any()


def test_the_aurora_is_local(starless):
    scene = Simulator(starless).scene(NFI)
    aurora = scene.truth.oob - Simulator(starless.changed(atmosphere={"aurora": 0})).scene(NFI).truth.oob
    azimuths = np.degrees(view_of(scene).azimuth[aurora > 0.1 * aurora.max()])
    assert 80 < azimuths.min() < 105 < azimuths.max() < 130


def test_the_iph_is_brightest_upwind_and_follows_the_sun(tiny_world):
    lon, lat = np.meshgrid(np.arange(0, 360, 2), np.arange(-90, 91, 2))
    sky = tiny_world.iph(lon, lat, START) / 1e6 / (tiny_world.solar_flux(START) / 4e11)
    assert (sky.min(), sky.max()) == pytest.approx((130, 530), rel=0.04)
    assert lon.flat[sky.argmax()] == pytest.approx(252, abs=10)
    month = [START + timedelta(days=day) for day in range(27)]
    flux = np.array([tiny_world.solar_flux(time) for time in month])
    assert 0.08 < np.ptp(flux) / flux.mean() < 0.14
    assert np.ptp([tiny_world.iph(10, 10, time) for time in month] / flux) < 1e-15


@pytest.mark.parametrize(
    ("exposure", "typical"), [(NFI, 0.05), (WFI, 0.022), (replace(NFI, filter="SrF2"), 0)]
)
def test_the_noise_is_what_the_header_and_the_truth_say(tiny_world, exposure, typical):
    scene = tiny_world.scene(exposure)
    frame, field = scene.frame(), scene.truth.field
    sigma = np.sqrt(frame.meta["DNVAR"] * scene.expected + frame.meta["RDNOISE"] ** 2)
    draws = [((scene.frame(number).data - scene.expected) / sigma)[field] for number in (0, 1)]
    assert (draws[0].mean(), draws[0].std(), np.mean(draws[0] * draws[1])) == pytest.approx(
        (0, 1, 0), abs=0.03
    )
    if typical:
        truth = scene.truth
        assert np.median((truth.noise / (truth.exosphere + truth.iph))[field]) == pytest.approx(
            typical, rel=0.2
        )
    assert np.array_equal(frame.has(DQ.OUTSIDE_FIELD), np.isnan(frame.data))
    assert 0.8 < np.isfinite(frame.data).mean() < 0.85


def test_a_frame_depends_on_the_seed_and_not_on_other_frames(tiny_world):
    tiny_world.render(NFI)
    again, other = (Simulator(PRESETS["tiny"].changed(seed=seed)).render(WFI)[0].data for seed in (3, 4))
    np.testing.assert_array_equal(tiny_world.render(WFI)[0].data, again)
    assert not np.any(again == other)


def test_a_star_keeps_its_flux_and_place_and_trails_as_earth_moves(starless):
    empty, world = Simulator(starless), Simulator(starless)
    background = empty.scene(NFI)
    world.catalogue = Catalogue(background.pointing.direction(60.3, 170.8)[None], np.array([100.0]))
    scene = world.scene(NFI)
    star = (scene.expected - background.expected).astype(float)
    y, x = np.indices(star.shape)
    assert star.sum() == pytest.approx(1800 * 35.2 * 100, rel=1e-3)
    assert (np.average(x, weights=star), np.average(y, weights=star)) == pytest.approx((60.3, 170.8), abs=0.1)
    (listed,) = scene.truth.stars
    assert listed["peak_snr"] == pytest.approx(
        star.max() / np.sqrt(250 * background.expected[171, 60] + 400**2)
    )

    start, end = background.pointing.pixels(-world.orbit.positions([NFI.start, NFI.end]))
    stretch = np.cov(x.flat, aweights=star.flat) - np.cov(y.flat, aweights=star.flat)
    assert np.sqrt(12 * stretch) == pytest.approx(np.hypot(*(end - start)), rel=0.06)


def test_earth_hides_a_star(starless):
    world = Simulator(starless)
    background = world.scene(NFI)
    world.catalogue = Catalogue(background.pointing.direction(135, 128)[None], np.array([1e3]))
    np.testing.assert_array_equal(world.scene(NFI).expected, background.expected)


def test_synthetic_stars_crowd_the_galactic_plane_and_few_are_bright():
    stars = synthetic(50_000, seed=0)
    near_plane = np.abs(stars.directions @ from_ecliptic(180.02, 29.81)) < np.sin(np.radians(10))
    assert near_plane.mean() == pytest.approx(0.42, abs=0.01)
    assert np.mean(stars.flux > 3) == pytest.approx(10**-0.8, abs=0.01)


@pytest.mark.parametrize("name", ["moon", "jupiter"])
def test_the_body_of_a_stress_preset_is_in_a_scored_nfi_frame(name):
    campaign = PRESETS[name].changed(nfi={"size": 256}, stars={"count": 0, "planted": 0})
    world = Simulator(campaign)
    exposure = scored(world, "NFI")
    scene = world.scene(exposure)
    light = scene.expected - Simulator(campaign.changed(stars={"bodies": False})).scene(exposure).expected
    offset = geocentric([name], [exposure.middle])[name][0] - scene.position
    y, x = np.indices(light.shape)
    centre = np.average(x, weights=light), np.average(y, weights=light)
    assert centre == pytest.approx(np.array(view_of(scene).camera.pixels(offset)), abs=0.15)
    assert 2 < scene.truth.radius[round(centre[1]), round(centre[0])] < 6
    if name == "moon":
        radius = 1737.4 / np.linalg.norm(offset) / view_of(scene).camera.scale
        assert 1.3 < scene.truth.moon.sum() / (np.pi * radius**2) < 2.2
        assert light[scene.truth.moon].sum() > 0.7 * light.sum()


def test_the_references_are_wrong_by_the_stated_amounts(tiny_world):
    references = tiny_world.references()
    for key, value in references.responsivity.items():
        if true := tiny_world.responsivity(*key):
            assert value == true if key[1:] == ("LyaN", 1216) else 0.01 <= abs(value / true - 1) <= 0.03
    errors = [flux / tiny_world.solar_flux(time) - 1 for time, flux in references.solar_flux.items()]
    assert np.std(errors) == pytest.approx(0.005, rel=0.35)
    assert min(references.solar_flux) < START < tiny_world.schedule[-1].end < max(references.solar_flux)
    sharper = references.psf["NFI"].max() / tiny_world.instruments["NFI"].psf().max()
    assert sharper == pytest.approx(0.98**-2, abs=0.005)


def test_only_the_stated_fraction_of_stars_vary_and_by_at_most_30_percent():
    steady = synthetic(2000, seed=1)
    ratios = np.array([varied(steady, 0.2, day, seed=1).flux / steady.flux for day in (0, 3.3, 17)])
    assert np.mean(np.ptp(ratios, axis=0) > 0) == pytest.approx(0.2, abs=0.03)
    assert 0.2 < np.abs(ratios - 1).max() <= 0.3
