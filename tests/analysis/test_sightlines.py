"""Rays for a retrieval, in memory and in their file. Every image is made up."""

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from report.images import DISTANCE_KM, made_up
from scipy import ndimage

import gcicorr
from gcicorr import DQ, ErrorTerm, InputError
from gcicorr.algorithms.common.binning import bin_covariances, correlation_kernel
from gcicorr.analysis import tangent_radius
from gcicorr.analysis.grid import BinGrid
from gcicorr.analysis.products import open_products
from gcicorr.analysis.sightline_files import read_sightlines
from gcicorr.analysis.sightlines import measure_sightlines
from gcicorr.cli import main
from gcicorr.instrument.observation import view_of
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.references.priors import PriorTable

CARDS = {"GCINSTEP": 0, "QUALITY": "good", "SYSRESP": 0.04, "SYSADD": 3e6, "FLATERR": 0.01, "POINTERR": 0.5}


def rays_of(frame, *grid):
    with open_products(frame) as products:
        (rays,) = measure_sightlines(products, PriorTable(), *grid)
    return rays


def covariance(rays):
    return np.outer(rays.error, rays.error) * rays.correlation.toarray()


def scene(radius, azimuth):
    return 1e5 / np.maximum(radius, 1) ** 2.8 * (1 + 0.1 * np.cos(azimuth) + 0.1 * np.sin(2 * azimuth))


def seen_along(origin, direction):
    """Return the scene from nothing but the rays, for a spacecraft near the Sun-Earth line."""
    point = origin - (direction @ origin)[..., None] * direction
    return scene(np.linalg.norm(point, axis=-1) / 6371, np.arctan2(point[..., 2], point[..., 1]))


def test_a_model_along_the_rays_has_no_bias_even_in_a_masked_bin():
    frame = made_up(scene, size=200, scale=3e-4, roll=25, **CARDS)
    frame.flag(np.hypot(*np.ogrid[-60:140, -70:130]) < 14, DQ.DO_NOT_USE)
    rays = rays_of(frame, [2, 2.5, 3.2, 4, 5], 24)
    assert rays.origin == pytest.approx([DISTANCE_KM, 0, 0], abs=0.01 * DISTANCE_KM)
    assert seen_along(rays.origin, rays.direction) == pytest.approx(rays.radiance, rel=4e-3)
    directions, weights = rays.nodes()
    assert seen_along(rays.origin, directions) @ weights == pytest.approx(rays.radiance, rel=1e-3)


def test_the_covariance_is_that_of_repeated_noise():
    frame = made_up(size=96, scale=7e-4, **CARDS)
    spot = ndimage.gaussian_filter(np.pad([[1.0]], 10), 1.0)
    kernel = ndimage.correlate(spot, spot) / (spot**2).sum()
    frame.update_noise(stated_area=kernel.sum(), lags=tuple(kernel[10, 11:17]))
    edges = np.arange(3, 6.1, 0.5)
    rays, view = rays_of(frame, edges, 20), view_of(frame)
    labels = BinGrid.of(edges, 20).labels(view.radius, view.azimuth)
    weights = np.array([(labels == number) / (labels == number).sum() for number in range(len(rays))])
    responses = ndimage.gaussian_filter(weights, (0, 1, 1)).reshape(len(rays), -1)
    true = 10**2 * responses @ responses.T / (spot**2).sum()
    assert rays.correlation.toarray()[0, 20] > 0.15
    assert covariance(rays) == pytest.approx(true, abs=0.025 * true.max())


@settings(max_examples=15)
@given(st.integers(1, 4), st.integers(1, 8))
def test_each_pair_of_touching_bins_is_told_apart(rings, sectors):
    pairs, colours = BinGrid.of(np.arange(rings + 1), sectors).neighbours()
    for number in range(rings * sectors):
        around = [number, *pairs[1, pairs[0] == number], *pairs[0, pairs[1] == number]]
        assert len(set(colours[around])) == len(around)
    empty = np.full((4, 4), -1)
    assert not bin_covariances(np.ones((4, 4)), empty, correlation_kernel(3.0), pairs, colours).any()


def test_modes_are_signed_and_add_up_to_each_term():
    frame = made_up(size=128, scale=5e-4, **CARDS)
    frame.add_error(ErrorTerm("tilt", 0.02, "fraction", "assumed", False, pattern="gradient"))
    rays = rays_of(frame, [3, 4, 6], 12)
    modes = {mode.name: mode for mode in rays.modes(AnalysisPriors())}
    assert modes["responsivity"].values == pytest.approx(0.04 * rays.radiance)
    assert modes["additive"].values == pytest.approx(3)
    assert (modes["responsivity"].shared, modes["additive"].shared) == (True, False)
    assert modes["tilt_north"].values / rays.radiance == pytest.approx(0.02 * np.sin(rays.azimuth), abs=4e-4)
    patches = [mode.values for mode in modes.values() if mode.kind == "flat"]
    assert np.linalg.norm(patches, axis=0) == pytest.approx(0.01 * rays.radiance)
    frame.data[:] = np.roll(frame.data, 1, axis=1)
    moved = rays_of(frame, [3, 4, 6], 12).radiance - rays.radiance
    assert 2 * modes["pointing_dusk"].values == pytest.approx(moved, abs=0.1 * moved.max())


def test_the_file_gives_back_every_image(tmp_path):
    frames = [made_up(**CARDS | {"DATE-OBS": f"2026-03-2{day}T12:00:00"}) for day in range(3)]
    frames[0].update_noise(stated_area=2.0, lags=(0.2,))
    frames[1].add_error(ErrorTerm("ghost", 2e6, "image", "measured", False, outer=4))
    frames[1].flag(tangent_radius(frames[1]) < 2, DQ.UNRELIABLE)
    frames[2].drop_errors("additive")
    for number, frame in enumerate(frames):
        gcicorr.write(frame, tmp_path / f"{number}.fits")
    (tmp_path / "flux.csv").write_text("time,line_center_flux\n2026-03-19,4e11\n2026-03-23,4e11\n")
    words = [tmp_path, "--solar-flux", tmp_path / "flux.csv", "--output-file", tmp_path / "rays.nc"]
    for _ in range(2):  # The second run finds the first one's file among its inputs.
        assert main(["sightlines", *map(str, words)]) == 0
    stored = list(read_sightlines(tmp_path / "rays.nc"))
    assert stored[0].g_factor == pytest.approx(5.434e-15 * 4e11 / 0.9958**2, rel=3e-4)
    assert not stored[1].reliable[0]
    assert {mode.name for mode in stored[2].modes(AnalysisPriors()) if not mode.known} == {
        "additive",
        "oob",
        "limb",
    }
    for read, rays in zip(stored, map(rays_of, frames), strict=True):
        assert (read.info.time, read.info.quality) == (rays.info.time, rays.info.quality)
        assert read.direction == pytest.approx(rays.direction, abs=1e-7)
        assert covariance(read) == pytest.approx(covariance(rays), rel=1e-4, abs=1e-6)
        modes, expected = (
            {mode[:4]: mode.values for mode in each.modes(AnalysisPriors())} for each in (read, rays)
        )
        assert modes.keys() == expected.keys()
        assert all(np.allclose(modes[key], expected[key], 1e-4, 1e-3) for key in modes)
    with netCDF4.Dataset(tmp_path / "rays.nc") as dataset:
        assert dataset["direction"].shape == dataset["origin"].shape == (sum(map(len, stored)), 3)
        assert (dataset["mode_ghost"][: len(stored[0])] == 0).all()
    gcicorr.write(frames[0], tmp_path / "0.nc")
    with pytest.raises(InputError, match="no file of sightlines"):
        next(read_sightlines(tmp_path / "0.nc"))
