"""The algorithms that refine L1C, on made-up arrays whose truth is known."""

from datetime import UTC, datetime

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from report.images import made_up
from scipy import ndimage

from gcicorr import References
from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.refine.artifacts import find_artifacts
from gcicorr.algorithms.refine.cells import GRID, PolarCells
from gcicorr.algorithms.refine.checks import inner_structure
from gcicorr.algorithms.refine.fill import fill_smoothly
from gcicorr.algorithms.refine.frame_fit import fit_background
from gcicorr.algorithms.refine.model import OuterCells
from gcicorr.algorithms.refine.overlap import RADII, Floor, carry_floor, fit_line, inner_rings
from gcicorr.algorithms.refine.scene import block_quantiles
from gcicorr.algorithms.refine.template_fit import fit_template
from gcicorr.algorithms.scene.channel_ratio import compare_cells, ratio_gradient
from gcicorr.analysis import polar_bins
from gcicorr.priors.refine import RefinePriors
from gcicorr.references import PriorTable, ResidualBackground
from gcicorr.references.base import Footprint
from gcicorr.references.channel_ratio import ChannelRatio
from gcicorr.simulate.settings import Exosphere
from gcicorr.steps import ImageCheckStep

EDGES, SECTORS = GRID.edges, GRID.sectors
PRIORS = RefinePriors()
PROFILES = {
    "power": {"radiance_at_25": 115},
    "exponential": {"radiance_at_25": 70, "halo": "exponential", "halo_scale": 9},
    "chamberlain": {"radiance_at_25": 140, "halo": "chamberlain", "halo_scale": 8},
    "faint": {"radiance_at_5": 2500, "radiance_at_25": 4},
}


def profile_of(name):
    hydrogen, radii = (
        Exosphere(**{"radiance_at_5": 5000, **PROFILES[name]}).hydrogen(),
        np.geomspace(2, 60, 400),
    )
    rayleigh = hydrogen.samples(radii, np.full(len(radii), -235.0))[1].sum(axis=1)
    return lambda radius: np.interp(radius, radii, rayleigh)


def cells_of(rayleigh, day=0, reach=36, noise=0.5):
    """Return the cells of a camera that looks along the equator, one degree farther each day."""
    middles = np.sqrt(EDGES[1:] * EDGES[:-1])
    radius, azimuth = np.meshgrid(middles, (np.arange(SECTORS) + 0.5) * 2 * np.pi / SECTORS, indexing="ij")
    radius[radius > reach] = np.nan
    cos, sin = np.cos(np.radians(day)), np.sin(np.radians(day))
    axes = np.array([[-sin, cos, 0], [0, 0, 1], [cos, sin, 0]])
    cells = PolarCells(0 * radius, noise**2 + 0 * radius, radius, azimuth, axes, 235.0, 7.0)
    cells.mean[:] = rayleigh(cells) + np.random.default_rng(day).normal(0, noise, radius.shape)
    return cells


def sky_pattern(directions):
    return 20 * np.sin(9 * directions[..., 1] + 1) * np.cos(7 * directions[..., 2])


@pytest.mark.parametrize(("name", "floor"), list(zip(PROFILES, (200, -150, 40, -30), strict=True)))
def test_the_background_of_any_profile_is_within_its_error(name, floor):
    profile, levels = profile_of(name), floor + np.random.default_rng(1).normal(0, 15, 16)

    def background(cells, day):
        return levels[day] + sky_pattern(cells.directions)

    def frame(day):
        return cells_of(
            lambda c: profile(c.radius) * (1 + 0.08 * np.cos(c.azimuth)) + background(c, day), day
        )

    template = fit_template([OuterCells.of(frame(day)) for day in range(0, 16, 2)], PRIORS)
    cells = frame(7)
    fitted = fit_background(cells, [(1, template)], PRIORS)
    error = (fitted(cells.directions) - background(cells, 7))[cells.radius > 10]
    assert abs(error.mean()) < 2 * fitted.error < 0.45 * profile(25) + 4
    assert error.std() < 3


@pytest.fixture(scope="module")
def quiet():
    profile = profile_of("power")
    return profile, fit_template(
        [OuterCells.of(cells_of(lambda c: profile(c.radius), day)) for day in range(4)], PRIORS
    )


@pytest.mark.parametrize(
    "storm",
    [
        lambda r: 0.3 + 0 * r,
        lambda r: 0.3 / (1 + (14 / r) ** 8),
        lambda r: 0.4 * np.exp(-(((r - 20) / 5) ** 2)),
        lambda r: 0.012 * r,
    ],
)
def test_a_storm_of_any_shape_is_not_taken_for_background(quiet, storm):
    profile, template = quiet
    calm, stormy = (
        fit_background(
            cells_of(lambda c, size=size: profile(c.radius) * (1 + size * storm(c.radius))),
            [(1, template)],
            PRIORS,
        )
        for size in (0, 1)
    )
    assert abs(stormy.level - calm.level) < stormy.error
    assert stormy.error > calm.error


def test_a_round_swelling_of_a_lopsided_exosphere_is_kept():
    profile = profile_of("power")

    def calm(cells):
        return profile(cells.radius) * (1 + 0.08 * np.cos(cells.azimuth) + 0.05 * np.sin(3 * cells.azimuth))

    def swelling(cells):
        return 0.25 * profile(cells.radius) / (1 + (12 / cells.radius) ** 4)

    templates = [(1, fit_template([OuterCells.of(cells_of(calm, day)) for day in range(4)], PRIORS))]
    before, after = (
        fit_background(cells_of(scene), templates, PRIORS)
        for scene in (calm, lambda c: calm(c) + swelling(c))
    )
    assert abs(after.level - before.level) < min(after.own_error, 0.3 * 0.25 * profile(25))


def test_a_storm_on_two_days_of_six_stays_out_of_the_template():
    profile = profile_of("power")

    def level(storm):
        def scene(day):
            return cells_of(
                lambda c: profile(c.radius) + storm * (day in (2, 3)) * (c.radius / 20) ** -2.6, day
            )

        template = fit_template([OuterCells.of(scene(day)) for day in range(6)], PRIORS)
        return fit_background(scene(0), [(1, template)], PRIORS).level

    assert level(50) == pytest.approx(level(0), abs=3)


@settings(max_examples=8)
@given(st.floats(-500, 500), st.floats(-60, 60), st.floats(-60, 60))
def test_a_level_and_stray_light_of_one_frame_go_to_the_background(quiet, level, slope, tilt):
    profile, template = quiet

    def stray(cells):
        return level + cells.radius / 36 * (slope * np.cos(cells.azimuth) + tilt * np.sin(cells.azimuth))

    clean, spoilt = cells_of(lambda c: profile(c.radius)), cells_of(lambda c: profile(c.radius) + stray(c))
    before, after = (
        fit_background(cells, [(1, template)], PRIORS)(cells.directions) for cells in (clean, spoilt)
    )
    assert np.nanmax(np.abs(after - before - stray(clean))) < 4


@given(st.floats(0.6, 1.6), st.floats(-300, 300))
def test_the_ratio_does_not_depend_on_an_offset(ratio, offset):
    def scene(cells):
        return 1.2e5 / cells.radius**2

    wfi = inner_rings(cells_of(lambda c: ratio * scene(c) * (1 + 0.02 * np.sin(c.azimuth))))
    nfi = inner_rings(cells_of(lambda c: scene(c) + offset, day=1, reach=7.2))
    line = fit_line(np.array([wfi.mean, wfi.variance]), nfi, 7.0, PRIORS)
    assert (1 / line.gain, line.offset) == (pytest.approx(ratio, rel=1e-3), pytest.approx(offset, abs=4))
    pattern = compare_cells(wfi.cells, nfi.cells - line.offset)
    assert ratio_gradient(pattern.by_azimuth) == pytest.approx((0, 0.02), abs=1e-3)
    for wfi_floor in (ratio * offset, ratio * offset + 400):  # The channels may or may not share a floor.
        floor, *errors = carry_floor(line, Floor(wfi_floor, 10, 0), PRIORS)
        assert abs(floor - offset) < np.hypot(*errors) < 60


def test_the_ratio_follows_a_change_and_its_error_grows_with_age():
    day, ratio = np.arange(20.0), np.repeat([1.4, 1.0], 10)
    patterns = {
        "by_radius": np.outer(ratio, np.ones(len(RADII))),
        "by_azimuth": np.outer(ratio, np.ones(SECTORS)),
    }
    measured = ChannelRatio({"time": day * 86400, "ratio": ratio, "error": np.full(20, 0.005), **patterns})
    early, late, old = (measured.at(datetime.fromtimestamp(n * 86400, UTC)) for n in (9, 10, 60))
    assert (early.ratio, late.ratio, old.ratio) == (1.4, 1.0, 1.0)
    assert old.error > 10 * late.error


def test_the_usual_ratio_follows_the_users_prior_on_its_drift():
    day, ratio = np.array([0, 0.5, 0.6, 1.8, 1.9, 2.0]), np.repeat([1.0, 1.2], 3)
    patterns = {"by_radius": np.ones((6, len(RADII))), "by_azimuth": np.ones((6, SECTORS))}
    measured = ChannelRatio({"time": day * 86400, "ratio": ratio, "error": np.full(6, 0.02), **patterns})
    start = datetime.fromtimestamp(0, UTC)
    assert measured.usual_pair(start, PRIORS) is None  # Three later pairs outvote the two nearest.
    assert measured.usual_pair(start, RefinePriors(ratio_drift=0.1)) == start


def test_the_floor_follows_the_users_prior_on_the_far_slope():
    cells = cells_of(lambda c: 115 * (c.radius / 25) ** -2.3, noise=3)
    shallow, steep = (
        fit_template([OuterCells.of(cells)], RefinePriors(far_power=power, far_power_error=0.01))
        for power in (2.25, 3.0)
    )
    assert shallow.round_part(np.array([25.0])) == pytest.approx(115, abs=8)
    assert steep.round_part(np.array([25.0])) < 100


def test_a_jump_that_only_the_users_limit_flags_counts_for_staleness():
    rings = np.ones((3, 2, len(RADII))) * np.array([1, 1.02, 1])[:, None, None]
    series = ResidualBackground({}, {"time": 3600.0 * np.arange(3), "rings": rings})
    image = Footprint("WFI", "LyaN", datetime.fromtimestamp(3600, UTC), np.eye(3))
    jumps = [
        ImageCheckStep().values_for(
            image, References({"residual_background": series, "priors": PriorTable(priors)}, {})
        )["jump"]
        for priors in ({}, {"refine.max_jump": 0.005})
    ]
    assert jumps == pytest.approx([1, 1.02])


def test_a_patch_near_earth_is_found_and_a_lopsided_exosphere_is_not():
    def scene(cells):
        return 1.2e5 / cells.radius**2 * (1 + 0.2 * np.cos(cells.azimuth) + 0.1 * np.sin(2 * cells.azimuth))

    def patch(cells):
        return 0.1 * (np.abs(cells.radius * np.exp(1j * cells.azimuth) - (6 + 1.2j)) < 1)

    assert inner_structure(cells_of(scene), PRIORS) is None
    found = inner_structure(cells_of(lambda c: scene(c) * (1 + patch(c))), PRIORS)
    assert found.size == pytest.approx(0.11, abs=0.02)
    assert 4.5 < found.inner < 6 < found.outer < 8


def test_block_quantiles_agree_with_numpy():
    random = np.random.default_rng(0)
    image = np.where(random.random((16, 24)) < 0.2, np.nan, random.normal(size=(16, 24))).astype(np.float32)
    expected = np.nanquantile(image.reshape(2, 8, 3, 8), (0.16, 0.5), axis=(1, 3), method="hazen")
    np.testing.assert_allclose(block_quantiles(image, 8, (0.16, 0.5)), expected, atol=1e-6)


def test_stars_and_defects_are_found_and_a_wave_is_left():
    scores, (y, x) = np.random.default_rng(2).normal(size=(256, 256)).astype(np.float32), np.mgrid[:256, :256]
    scores += 300 / (1 + ((x - 60) ** 2 + (y - 60) ** 2) / 2) ** 1.5
    scores[200:203, 40:51] += 3.5  # A faint trail.
    scores[99:102, 199:202] += [[0, -6, 0], [-6, 25, -6], [0, -6, 0]]  # A hot pixel that rings.
    scores += 8 * np.sin(0.6 * x + 0.2 * y) * np.exp(-((x - 180) ** 2 + (y - 190) ** 2) / 200)
    found = find_artifacts(scores, None)
    assert found.stars[60, 52:69].all()
    assert found.stars[201, 42:49].all()
    assert found.outliers[99:102, 199:202].all()
    assert found.sources == 3


def test_a_broad_patch_is_no_star_unless_its_core_was_removed():
    scores, (y, x) = np.random.default_rng(2).normal(size=(256, 256)).astype(np.float32), np.mgrid[:256, :256]
    distance = np.hypot(x - 100, y - 90)
    scores += 8 * np.exp(-0.5 * (distance / 5) ** 2)
    assert not find_artifacts(scores, None).stars.any()
    assert find_artifacts(scores, None, filled=distance < 3).stars[distance < 7].all()
    scores[distance < 3] = np.nan
    assert find_artifacts(scores, None).stars[(distance > 3) & (distance < 6)].all()


def test_a_lone_spike_is_no_star():
    scores = np.random.default_rng(2).normal(size=(128, 128)).astype(np.float32)
    scores[60, 60] = 8
    found = find_artifacts(scores, None)
    assert found.outliers[60, 60]
    assert not found.stars.any()


def test_real_structure_in_smooth_noise_is_left():
    noise, (y, x) = np.random.default_rng(2).normal(size=(256, 256)), np.mgrid[:256, :256]
    scores = 3.5 * ndimage.gaussian_filter(noise, 1, mode="wrap")
    scores += 2 * np.exp(-((x - 70) ** 2 + (y - 70) ** 2) / 800)  # An asymmetry that the scene missed.
    scores += 8 * np.sin(0.5 * x + 0.2 * y) * np.exp(-((x - 180) ** 2 + (y - 190) ** 2) / 400)
    found = find_artifacts(scores.astype(np.float32), None)
    assert np.count_nonzero(found.stars | found.outliers) < 40


def test_a_fill_follows_a_steep_profile_within_its_error():
    random, (y, x) = np.random.default_rng(3), np.mgrid[:200, :200]
    earth = Earth(100, 100, 10, (np.hypot(x - 100, y - 100) / 10).astype(np.float32))
    # The error allows for detail of 0.15 of the noise, which no fill can follow.
    scene = 1e3 / (1 + earth.radius**2) + x / 10 + 0.15 * 5 * np.sqrt(2) * np.sin(x + 0.7 * y)
    holes = ndimage.binary_dilation(random.random(x.shape) < 0.004, iterations=2) & (earth.radius > 2)
    image, sigma = (
        np.where(holes, np.nan, plane).astype(np.float32) for plane in (random.normal(scene, 5), 5)
    )
    values, errors = fill_smoothly(image, sigma, holes, earth)
    assert np.std((values - scene[holes]) / errors) == pytest.approx(1, abs=0.3)


def sharpened(noise):
    return 3 * noise - 2 * ndimage.gaussian_filter(noise, 1.5)


def denoised(noise):
    """Return what a wavelet denoiser leaves: heavy tails, and less power at middle scales."""
    coarse, *details = pywt.wavedec2(noise, "sym4", "periodization", level=3)
    shrunk = [[pywt.threshold(band, 1.2) for band in level] for level in details]
    return pywt.waverec2([coarse, *shrunk], "sym4", "periodization")


@pytest.mark.parametrize("filtered", [sharpened, denoised, lambda noise: ndimage.gaussian_filter(noise, 0.8)])
def test_measured_noise_gives_right_errors_in_bins_of_any_size(filtered):
    scene = made_up(
        lambda radius, _: 400 + 2e4 / (1 + radius) ** 2, sigma=None, size=512, scale=6e-4, INSTRUME="GCI"
    )
    frame = scene.copy()
    frame.data += 500 * np.sqrt(scene.data) * filtered(np.random.default_rng(4).normal(size=frame.shape))
    scene.sigma = np.ones(scene.shape)
    for width, sectors in ((0.15, 8), (0.6, 16), (3, 36)):
        noisy, true = (polar_bins(image, np.arange(5, 35.1, width), sectors) for image in (frame, scene))
        # Sharpened noise has less power at zero frequency than at the 35 pixels where it is measured. So
        # the widest bins scatter by only 0.76 to 0.81 of their errors, depending on the seed.
        lowest = 0.75 if filtered is sharpened and width == 3 else 0.78
        assert lowest < np.std((noisy["mean"] - true["mean"]) / noisy["error"]).value < 1.22
