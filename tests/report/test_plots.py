"""The plot functions, on made-up images and references."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report.images import lopsided, made_up

from gcicorr import DQ, InputError, report
from gcicorr.instrument.observation import view_of
from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.iph_map import IphMap
from gcicorr.references.oob import Oob
from gcicorr.report import style
from gcicorr.report.pictures import picture_size
from gcicorr.report.upright import Upright


def plane(radius, azimuth):
    return 100 + radius * (np.cos(azimuth) + 3 * np.sin(azimuth))


@given(st.floats(-180, 180), st.booleans(), st.sampled_from([8, 17, 80]))
def test_dusk_is_right_and_north_is_up_at_any_roll(roll, mirrored, size):
    frame = made_up(plane, roll=roll, mirrored=mirrored)
    values = Upright(view_of(frame), 4, size).values(frame.data) / 1e6
    radii = (np.arange(size) + 0.5) * 8 / size - 4
    np.testing.assert_allclose(values, 100 + radii + 3 * radii[:, None], atol=0.01)


def test_an_image_is_in_rayleigh_and_earth_radii(ax):
    image = report.plot_image(ax, made_up(plane), reach=3)
    assert list(image.get_extent()) == [-3, 3, -3, 3]
    assert image.get_array().mean() == pytest.approx(100, abs=0.01)
    assert image.origin == "lower"


def test_a_layer_is_shown_if_there_is_one(ax):
    frame = made_up()
    frame.layers["IPH"] = np.full(frame.shape, 4e8, np.float32)
    assert report.plot_image(ax, frame, layer="IPH").get_array().mean() == pytest.approx(400)
    with pytest.raises(InputError, match="no OOB layer"):
        report.plot_image(ax, frame, layer="OOB")


def test_the_mask_names_what_it_shows(ax):
    frame = made_up()
    frame.dq[40, 40] = DQ.STAR | DQ.INTERPOLATED
    report.plot_mask(ax, frame, reach=5)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Clean", "Star"]


def test_one_flagged_pixel_survives_in_a_small_picture():
    frame = made_up()
    frame.dq[40, 41] = DQ.STAR
    assert (Upright(view_of(frame), size=16).flags(frame.dq) == DQ.STAR).any()


def test_profile(ax):
    report.plot_profile(ax, made_up(lambda radius, _: 50 * radius), [2, 3, 4])
    radius, rayleigh = ax.lines[0].get_xydata().T
    assert rayleigh == pytest.approx(50 * radius, rel=1e-5)


@pytest.mark.parametrize("by", ["radius", "azimuth"])
def test_ratio(ax, by):
    report.plot_ratio(
        ax, made_up(lambda radius, _: 7 + 0 * radius), made_up(lambda radius, _: 5 + 0 * radius), by=by
    )
    assert ax.containers[0][0].get_xydata()[:, 1] == pytest.approx([1.4] * 12)


def test_the_iph_map_is_in_rayleigh_and_whole_across_longitude_zero(ax, tmp_path):
    seconds = np.zeros((180, 360))
    seconds[80:100, :10] = seconds[80:100, -20:] = 600
    IphMap(np.full(seconds.shape, 1e8), seconds).write(tmp_path / "map.fits")
    image = report.plot_iph_map(ax, tmp_path / "map.fits", responsivity=4 * np.pi, solar_flux=3e11)
    assert list(image.get_extent()) == [337, 373, -13, 13]
    assert image.get_array().compressed() == pytest.approx([300] * 600)
    assert report.plot_measurement_time(ax, tmp_path / "map.fits").get_array().sum() == 600 * 600


@pytest.fixture
def oob():
    table, residuals = np.ones((3, 4)), {"radius": np.array([1.1, 1.2]), "CaF2": np.array([0.5, -0.5])}
    return Oob(
        2e9 * table, 1e9 * table, 0 * table, 1, 2, -0.03, 0.1, residuals, datetime(2026, 3, 1, tzinfo=UTC)
    )


def test_oob_fit(ax, oob):
    report.plot_oob(ax, oob)
    assert [line.get_ydata()[0] for line in ax.lines] == [2000, 1000]


def test_oob_residuals(ax, oob):
    report.plot_oob_residuals(ax, oob)
    assert (ax.lines[-1].get_label(), list(ax.lines[-1].get_ydata())) == ("CaF2", [0.5, -0.5])


def test_oob_drift(ax, oob):
    report.plot_oob_drift(ax, [oob])
    assert list(ax.lines[0].get_ydata()) == [-3]
    assert ax.get_ylim()[0] < -3


def test_cross_cal_is_in_percent_of_the_median(ax):
    pairs = {
        "time": 1.8e9 + 86400 * np.arange(3),
        "numerator": np.array(["NFI/LyaN"] * 3),
        "denominator": np.array(["WFI/LyaN"] * 3),
        "ratio": np.array([9.9, 10, 10.2]),
        "error": np.full(3, 1e-3),
    }
    report.plot_cross_cal(ax, CrossCal(pairs, np.arange(2), 30))
    assert list(ax.lines[0].get_ydata()) == pytest.approx([-1, 0, 2])
    assert ax.get_legend().get_texts()[0].get_text() == "NFI/LyaN over WFI/LyaN: 10"


@given(
    st.lists(st.floats(width=32), max_size=5), st.sampled_from(["radiance", "mean", "layer IPH", "layer OOB"])
)
def test_colour_scales_are_never_empty(values, view):
    scale = style.scale_for(view, style.value_range(view, np.array(values)))
    assert scale.low < scale.high
    assert scale.low > 0 or not scale.logarithmic


def test_the_airglow_shows_three_decades_and_a_signed_layer_both_signs():
    assert style.scale_for("layer OOB", [1e-3, 8e3])[1:4] == (3, 1e4, True)
    assert style.scale_for("layer BACKGROUND", [-30, 5])[:3] == ("signed", -30, 30)


def test_pictures_shrink_only_so_far_as_frames_are_added():
    assert [picture_size(frames, 1024) for frames in (1, 100, 200, 23_000)] == [512, 339, 240, 240]


@pytest.mark.parametrize("roll", [0, 130])
def test_an_image_over_its_radial_mean_shows_dawn_against_dusk(ax, roll):
    frame = made_up(lopsided, roll=roll, size=256, scale=2.5e-4)
    excess = report.plot_image(ax, frame, over="mean", reach=5).get_array()
    middle = len(excess) // 2
    assert [excess[middle, 20], excess[middle, -20], excess[20, middle]] == pytest.approx(
        [10, -10, 0], abs=0.3
    )
    assert excess.mask[middle, middle]


def test_an_image_over_another_shows_the_change_whatever_their_rolls(ax):
    quiet = made_up(lopsided, roll=70, size=128, scale=5e-4)
    storm = made_up(lambda *place: 1.2 * lopsided(*place), size=256, scale=2.5e-4)
    excess = report.plot_image(ax, storm, over=quiet, reach=5).get_array()
    assert np.percentile(excess.compressed(), [5, 95]) == pytest.approx([20, 20], abs=1)


@pytest.mark.parametrize(("channel", "minimum"), [("NFI", 1.04), ("WFI", 2)])
def test_a_profile_leaves_out_the_unreliable_rings(ax, channel, minimum):
    report.plot_profile(ax, made_up(CHANNEL=channel, size=256, scale=2.5e-4))
    assert minimum < ax.lines[0].get_xdata().min() < 1.1 * minimum
