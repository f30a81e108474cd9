from dataclasses import replace

import numpy as np
import pytest

from gcicorr.algorithms.iph.blocks import make_block
from gcicorr.algorithms.iph.cells import SkyCells
from gcicorr.algorithms.iph.fit import Sighting
from gcicorr.algorithms.iph.maps import draw_maps
from gcicorr.algorithms.iph.outliers import fit_without_outliers
from gcicorr.algorithms.iph.spline import SkySpline
from gcicorr.geometry.frames import to_angles, to_vectors, unit
from gcicorr.geometry.skygrid import SkyGrid

SPLINE, GRID, DISTANCE = SkySpline(4.0), SkyGrid(1.0), 230.0
HALOS = {
    "none": lambda r: 0 * r,
    "power law": lambda r: 115 * (r / 25) ** -2.3,
    "two power laws": lambda r: 60 * (r / 25) ** -2 + 40 * (r / 25) ** -4,
    "exponential": lambda r: 100 * np.exp(-(r - 25) / 9) * (r / 25) ** -0.5,
    "truncated": lambda r: 130 * (r / 25) ** -2 * np.exp(-((r / 50) ** 2)),
}


def sky(lon, lat):
    direction = to_vectors(lon, lat)
    return 300 + 150 * direction @ to_vectors(250, 10) + 8 * np.sin(5 * direction @ to_vectors(40, 50))


def frame(earth_lon, halo, rng, pointing=None, scale=1.0):
    centre, nadir = to_vectors(*(pointing or (earth_lon, 0))), to_vectors(earth_lon, 0)
    across = unit(np.cross([0.1, 0, 1], centre))
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.157, 0.157, 28)] * 2))
    directions = unit(centre + np.outer(x, across) + np.outer(y, np.cross(centre, across)))[
        np.hypot(x, y) < 0.16
    ]
    east = directions @ to_vectors(earth_lon + 90, 0)
    radius = DISTANCE * np.where(directions @ nadir > 0, np.hypot(east, directions[:, 2]), 1)
    far, azimuth = radius > 10, np.arctan2(directions[:, 2], east)
    lon, lat = to_angles(directions[far])
    smooth = scale * (sky(lon, lat) + halo(radius[far]) * (1 + 0.1 * np.cos(azimuth[far] - 1)))
    sigma = 0.001 * smooth
    return SkyCells(lon, lat, radius[far], azimuth[far], rng.normal(smooth, sigma), sigma, smooth)


def campaign(halo, *, start=60.0, off_nadir=True, days=16):
    """Return frames by (day, whether nadir). The solar flux that they were divided by is 0.5% wrong."""
    rng = np.random.default_rng(3)
    scales = 1 + 0.005 * rng.normal(size=days)
    scales -= scales.mean() - 1
    frames = {(day, True): frame(start + 1.3 * day, halo, rng, scale=scales[day]) for day in range(days)}
    for day, offset in ((0, 24), (1, 22), (days - 2, -23), (days - 1, -25)) if off_nadir else ():
        earth = start + 1.3 * day
        frames[day, False] = frame(earth, halo, rng, (earth + offset, 1), scales[day])
    return frames, scales


def solve(frames):
    def sight(keys):
        block = make_block([frames[key] for key in keys], SPLINE, nadir=keys[0][1], flux_error=0.005)
        return Sighting(block, keys[0][0], "WFI/LyaN", 1.0, 0.0)

    return fit_without_outliers([[key] for key in frames], sight, SPLINE, flux_error=0.005)


def sky_error(fit, cells, pinned=True):
    values, sigma = (
        GRID.sample(plane, cells.lon, cells.lat) for plane in draw_maps(fit, GRID, pinned=pinned)
    )
    return values / sky(cells.lon, cells.lat) - 1, sigma / values


@pytest.mark.parametrize("halo", HALOS)
def test_the_sky_is_told_from_a_halo_of_any_shape(halo):
    frames, scales = campaign(HALOS[halo])
    fit, _, rejected = solve(frames)
    error, stated = sky_error(fit, frames[8, True])
    assert not rejected
    assert abs(error.mean()) < min(0.006, 3 * stated.mean()) and error.std() < 0.0015
    fitted = np.concatenate([fit.frame_scales(seen) for seen in fit.sightings[: len(scales)]])
    assert np.std(fitted / scales) < 0.001


def test_across_longitude_zero():
    frames, _ = campaign(HALOS["power law"], start=350.0)
    assert np.ptp(frames[8, True].lon) > 350
    assert np.abs(sky_error(solve(frames).fit, frames[8, True])[0]).max() < 0.006


@pytest.mark.parametrize("pole", [90, -90])
def test_at_the_poles(pole):
    cells = frame(60, HALOS["none"], np.random.default_rng(0), (0, pole))
    assert np.abs(sky_error(solve({(0, False): cells}).fit, cells)[0]).max() < 0.002


@pytest.mark.parametrize("halo", ["power law", "exponential", "truncated"])
def test_without_off_nadir_frames_the_stated_error_covers_the_real_one(halo):
    frames, _ = campaign(HALOS[halo], off_nadir=False, days=2)
    error, stated = sky_error(solve(frames).fit, frames[0, True], pinned=False)
    assert stated.mean() > max(0.03, abs(error.mean()))


@pytest.mark.parametrize(
    ("key", "spoil", "cause"),
    [
        ((5, True), lambda cells: 1.3 * cells.value, "off the brightness"),
        ((5, True), lambda cells: cells.value + 2 * cells.lat, "misfit"),
        ((0, False), lambda cells: cells.value + 40, ""),
    ],
)
def test_one_bad_frame_is_left_out(key, spoil, cause):
    frames, _ = campaign(HALOS["power law"])
    bad = spoil(frames[key])
    frames[key] = replace(frames[key], value=bad, smooth=frames[key].smooth + bad - frames[key].value)
    fit, _, rejected = solve(frames)
    assert list(rejected) == [key] and cause in rejected[key]
    assert np.abs(sky_error(fit, frames[8, True])[0]).max() < 0.008


def test_frames_of_one_day_keep_their_own_scales():
    rng, scales = np.random.default_rng(0), [0.996, 1.0, 1.004]
    cells = [frame(60 + 0.3 * n, HALOS["power law"], rng, scale=scale) for n, scale in enumerate(scales)]

    def sight(keys):
        return Sighting(
            make_block([cells[key] for key in keys], SPLINE, nadir=True, flux_error=0.005), 0, "", 1, 0
        )

    fit = fit_without_outliers([[0, 1, 2]], sight, SPLINE, flux_error=0.005).fit
    np.testing.assert_allclose(fit.frame_scales(fit.sightings[0]), scales, atol=0.001)
