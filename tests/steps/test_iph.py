"""flat_field and iph_subtract on simulated images, and the IPH map's file."""

import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic
from astropy.io import fits
from astropy.wcs import WCS

import gcicorr
from gcicorr import CalibrationWarning, InputError, InputWarning
from gcicorr.algorithms.iph.cells import footprint
from gcicorr.algorithms.iph.lookup import look_up
from gcicorr.analysis import read_iph_map
from gcicorr.geometry.frames import to_vectors
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.instrument.observation import view_of
from gcicorr.references.iph_map import IphMap
from gcicorr.references.iph_planes import icrs_wcs
from gcicorr.references.solar_flux import DAY, SolarFlux
from gcicorr.simulate import PRESETS, Simulator
from gcicorr.steps import CrossCalStep, FlatFieldStep, IphSubtractStep

# These frames skip star_mask, and a star lies near Earth.
pytestmark = pytest.mark.filterwarnings("ignore:a sector differs")


@pytest.fixture(scope="module")
def wide(campaign):
    """A WFI science frame."""
    name = next((campaign / "truth").glob("gci_wfi_*")).name.replace("_truth", "_l1b")
    return gcicorr.read(campaign / "l1b" / name)


@pytest.fixture
def map_path(processed):
    return next((processed / "cal" / "references" / "iph_map").iterdir())


def subtract(frame, caldb, **settings):
    return IphSubtractStep.call(CrossCalStep.call(frame, caldb=caldb), caldb=caldb, **settings)


def smooth_map(level=1.0, **dates):
    grid = SkyGrid(2.0)
    sky = level * 7e5 * (2 + to_vectors(grid.lon, grid.lat[:, None]) @ to_vectors(200, 40))
    return IphMap(sky, np.ones(grid.shape), 0.001 * sky, separated=True, **dates)


def test_iphscale_is_the_true_flux_over_the_tables(campaign, caldb, wide, tmp_path):
    world, exposure = Simulator(PRESETS["tiny"]), gcicorr.Observation.of(wide)
    days = [exposure.middle + timedelta(days=offset) for offset in range(-45, 45)]
    rows = [
        f"{day:%Y-%m-%dT%H:%M:%S},{world.solar_flux(day) * (0.985 if day == exposure.middle else 1)}"
        for day in days
    ]
    (tmp_path / "flux.csv").write_text("\n".join(["time,line_center_flux", *rows]))
    gcicorr.add_references(tmp_path / "flux.csv", caldb=caldb)
    meta = subtract(wide, caldb).meta
    assert meta["SOLFLUX"] == pytest.approx(0.985 * world.solar_flux(exposure.middle), rel=1e-4)
    assert meta["IPHSCALE"] == pytest.approx(1 / 0.985, abs=0.004)


def test_a_frame_with_stray_light_says_so_and_keeps_its_iph(processed, wide):
    clean = subtract(wide, processed / "cal")
    y, x = np.indices(wide.shape) / len(wide.data)
    glow = 0.12 * clean.layers["IPH"].mean() * np.exp(-(x**2 + (y - 0.6) ** 2) / 0.3)
    spoiled = wide.copy()
    spoiled.data += glow.astype(np.float32)
    with pytest.warns(InputWarning, match="stray light"):
        result = subtract(spoiled, processed / "cal")
    ring = ~clean.mask & (np.abs(view_of(wide).radius - 25) < 5)
    assert clean.meta["IPHSTRAY"] < 0.004 and result.meta["IPHSTRAY"] > 0.03
    assert result.meta["SYSADD"] > 4 * clean.meta["SYSADD"]
    assert 0.5 < (result.data - clean.data)[ring].mean() / result.meta["SYSADD"] < 1.2
    np.testing.assert_allclose(result.layers["IPH"], clean.layers["IPH"], rtol=0.004)


@pytest.mark.parametrize("value", [1e30, -1e30])
def test_an_absurd_pixel_does_not_move_the_iph(processed, wide, value):
    clean, spoiled = subtract(wide, processed / "cal"), wide.copy()
    spoiled.sigma = clean.sigma
    spoiled.data[30, 40] = value
    np.testing.assert_allclose(
        subtract(spoiled, processed / "cal").layers["IPH"], clean.layers["IPH"], rtol=0.001
    )


@pytest.mark.filterwarnings("ignore:.*stray light")
def test_the_flat_field_is_divided_out_once_whether_or_not_its_step_runs(processed, map_path, wide):
    iph = IphMap.read(map_path)
    [model] = iph.models
    model.flat[:] = 0
    model.flat[[0, 2]] = 0.01, -0.02
    flat = FlatFieldStep.call(wide, override_iph_map=iph)
    response, view = wide.data / flat.data, view_of(wide)
    x, y = np.rint(wide.wcs.wcs.crpix - 1).astype(int)
    assert response[y, x] == pytest.approx(1, abs=2e-4) and flat.meta["FLATVIG"] == -0.02
    place = np.degrees(view.radius / view.distance) / 9 * -np.exp(-1j * view.azimuth)  # East is real.
    expected = 1 + 0.01 * (place - place[y, x]).real - 0.02 * np.abs(place - place[y, x]) ** 2
    np.testing.assert_allclose(response[~flat.mask], expected[~flat.mask], atol=1e-3)
    with_step, without = (subtract(frame, processed / "cal", override_iph_map=iph) for frame in (flat, wide))
    np.testing.assert_allclose(
        (without.layers["IPH"] / with_step.layers["IPH"])[~flat.mask], response[~flat.mask], atol=5e-4
    )


def test_without_references_the_flat_field_is_left_and_stated_as_error(wide):
    result = FlatFieldStep.call(wide)
    np.testing.assert_array_equal(result.data, wide.data)
    assert 0.005 < result.meta["FLATERR"] < 0.015 and result.meta["FLATXCAL"] == 1


def test_a_flat_instrument_is_left_alone(processed):
    for path in (processed / "out").glob("*.fits"):
        assert max(abs(fits.getval(path, key)) for key in ("FLATVIG", "FLATEAST", "FLATNRTH")) < 0.003


@pytest.mark.filterwarnings("ignore:.*times as bright")
def test_maps_that_a_user_adds_are_chosen_by_date(caldb, wide, tmp_path):
    now, month = gcicorr.Observation.of(wide).middle, timedelta(days=30)
    fitted = subtract(wide, caldb).layers["IPH"].mean()
    for level, start in ((1, -9), (3, 4), (2, -1)):
        smooth_map(level, span=(now + start * month, now + (start + 2) * month)).write(
            tmp_path / f"{level}.fits"
        )
    gcicorr.add_references(tmp_path / "1.fits", tmp_path / "3.fits", caldb=caldb)
    assert subtract(wide, caldb).layers["IPH"].mean() == fitted
    gcicorr.add_references(tmp_path / "2.fits", caldb=caldb)
    chosen = subtract(wide, caldb)
    with pytest.warns(CalibrationWarning, match="20[89] days|210 days"):
        stale = subtract(wide, caldb, override_iph_map=tmp_path / "1.fits")
    np.testing.assert_allclose(chosen.layers["IPH"], 2 * stale.layers["IPH"], rtol=1e-5)
    # Under a steady Sun, so that the error of following the day's flux in full, tested below, is not in it.
    steady = subtract(wide, caldb, override_solar_flux=chosen.meta["SOLFLUX"])
    assert steady.meta["SYSIPH"] < 0.01 and stale.meta["SYSIPH"] > 0.09


def test_a_fixed_map_states_that_iph_does_not_follow_the_days_flux_in_full(processed, wide):
    now, days = gcicorr.Observation.of(wide).middle, np.arange(-40, 41)
    flux = SolarFlux(now.timestamp() + DAY * days, 4e11 * (1 + 0.06 * np.cos(2 * np.pi * days / 27)))
    lasting, of_the_day = (
        subtract(wide, processed / "cal", override_iph_map=iph, override_solar_flux=flux).meta["SYSIPH"]
        for iph in (smooth_map(), smooth_map(date=now))
    )
    assert of_the_day == pytest.approx(np.hypot(0.001, 0.005), rel=0.01)
    assert lasting == pytest.approx(np.hypot(of_the_day, 0.35 * 0.06), rel=0.03)


def test_the_maps_own_channel_and_filter_need_no_cross_cal(processed, wide):
    caldb = processed / "cal"
    others = {slot: {"skip": True} for slot in gcicorr.Pipeline.load().steps if slot != "iph_subtract"}
    alone = gcicorr.Pipeline.load().call(wide, caldb=caldb, steps=others)
    assert alone.meta["SYSADD"] == pytest.approx(subtract(wide, caldb).meta["SYSADD"], rel=1e-6)


@pytest.mark.parametrize("keyword", ["USEAFTER", "DATE-OBS"])
def test_a_user_can_date_a_map_by_a_keyword(tmp_path, keyword):
    smooth_map().write(tmp_path / "map.fits")
    assert IphMap.read(tmp_path / "map.fits").time is None
    fits.setval(tmp_path / "map.fits", keyword, value="2031-05-04")
    assert IphMap.read(tmp_path / "map.fits").time == datetime(2031, 5, 4, tzinfo=UTC)


def test_the_fitted_file_is_small_and_the_same_every_time(map_path, tmp_path):
    assert map_path.stat().st_size < 400_000
    iph = IphMap.read(map_path)
    assert iph.sky.shape == (900, 1800) and iph.frame_count > 5 and iph.span[0] < iph.date <= iph.span[1]
    np.testing.assert_allclose(fits.getdata(map_path), iph.sky, rtol=1e-6)
    np.testing.assert_allclose(iph.at(iph.date).sky, iph.sky, rtol=1e-3)
    for name in "ab":
        iph.write(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_astropy_reads_the_maps_directions_rightly(map_path, tmp_path):
    header, grid = fits.getheader(map_path, "SKY"), SkyGrid()
    cols, rows = np.array([0, 450, 900, 1350, 1799]), np.array([10, 300, 450, 500, 880])
    for wcs in (WCS(header), read_iph_map(map_path).wcs):
        place = wcs.pixel_to_world(cols, rows).transform_to(BarycentricMeanEcliptic())
        np.testing.assert_allclose(
            [place.lon.deg, place.lat.deg], [grid.lon[cols], grid.lat[rows]], atol=1e-3
        )
    ecliptic = WCS(header, key="E").pixel_to_world_values(cols, rows)
    np.testing.assert_allclose(ecliptic, [grid.lon[cols], grid.lat[rows]], atol=1e-9)
    assert read_iph_map(map_path, "2027-04-12", plane="time").unit == "s"


def test_the_look_up_agrees_with_reproject(wide, tmp_path):
    from reproject import reproject_interp

    iph, camera = smooth_map(), view_of(wide).camera
    iph.write(tmp_path / "map.fits")
    image = read_iph_map(tmp_path / "map.fits")
    expected, _ = reproject_interp((image.data, image.wcs), wide.wcs, wide.shape)
    np.testing.assert_allclose(look_up(iph.sky, None, iph.grid, camera, 0.3)[0], expected, rtol=2e-4)


def test_the_footprint_agrees_with_reproject(wide):
    from reproject import reproject_interp

    view, grid = view_of(wide), SkyGrid(1.0)
    known = ~wide.mask & (view.radius > 10)
    on_map, _ = reproject_interp((known * 1.0, wide.wcs), icrs_wcs(grid), grid.shape, order=0)
    assert sorted(footprint(known, view, grid)) == np.flatnonzero(on_map == 1).tolist()


@pytest.mark.parametrize(("extension", "cause"), [("TIME", "no TIME image"), ("SKY", "no primary image")])
def test_a_map_that_lacks_a_part_is_refused(map_path, tmp_path, extension, cause):
    with fits.open(shutil.copy(map_path, tmp_path / "map.fits"), mode="update") as hdus:
        del hdus[extension]
    with pytest.raises(InputError, match=cause):
        IphMap.read(tmp_path / "map.fits")
