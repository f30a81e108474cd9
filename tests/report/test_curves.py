"""Light curves, on a made-up storm whose every value is known."""

from datetime import date

import numpy as np
import pytest
from astropy.table import Table
from report.images import made_up, storm

from gcicorr import ConfigError, ErrorTerm, InputError, report
from gcicorr.analysis import time_series
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.references.priors import PriorTable
from gcicorr.report.curve_charts import light_curves
from gcicorr.report.curves import RING_EDGES
from gcicorr.report.streams import streams_of
from gcicorr.report.survey import Survey

CHANGE = [0, 0, 0, 20, 0]


@pytest.fixture(scope="module")
def frames(storm_folder):
    return Survey.of([storm_folder], Workers(), Tally(), PriorTable()).frames


def series(sectors=1, edges=(3, 4, 5), **options):
    images = storm()
    flux = Table(
        {
            "time": [image.meta["DATE-OBS"].replace("12:00", "12:15") for image in images],
            "line_center_flux": [image.meta["SOLFLUX"] for image in images],
        }
    )
    return time_series(images, edges, sectors, solar_flux=flux, **options)


def test_the_pages_curves_are_those_of_time_series(frames):
    (stream,) = streams_of(frames, None, date(2026, 3, 21))
    change, _, dusk, _, radiance, _ = light_curves(stream, AnalysisPriors())
    table = series(edges=RING_EDGES["NFI"], quiet="2026-03-21")
    for chart, field, column in (
        (radiance, "y", table["even_mean"]),
        (radiance, "error", table["error"]),
        (change, "y", 100 * table["change_over_flux"]),
        (dusk, "y", 100 * (table["dusk_over_dawn"] - 1)),
        (dusk, "error", 100 * table["dusk_over_dawn_error"]),
    ):
        ours = np.transpose([getattr(curve, field) for curve in chart.curves]).ravel()
        assert ours == pytest.approx(np.asarray(column), rel=0.001, abs=0.001, nan_ok=True)
    assert change.curves[0].y == pytest.approx(CHANGE, abs=0.05)
    # The mean of 1e4 / r^2 over a ring, which the pixels' places in it do not disturb.
    inner, outer = np.array(RING_EDGES["NFI"][:-1]), np.array(RING_EDGES["NFI"][1:])
    expected = 2e4 * np.log(outer / inner) / (outer**2 - inner**2)
    assert [curve.y[0] for curve in radiance.curves] == pytest.approx(expected, rel=0.003)


def test_the_quiet_day_is_not_the_storms_unless_it_is_asked_for(frames):
    assert streams_of(frames, None, None)[0].quiet_day != date(2026, 3, 23)
    assert streams_of(frames, None, date(2026, 3, 23))[0].quiet_day == date(2026, 3, 23)
    with pytest.raises(ConfigError, match="the nearest day is 2026-03-24"):
        streams_of(frames, None, date(2026, 4, 1))


@pytest.mark.parametrize(("day", "level"), [(None, 1), (date(2026, 3, 23), 1.2)])
def test_a_relative_curve_shows_the_storm_and_not_the_sun(ax, day, level):
    report.plot_light_curves(ax, series(), relative=True, quiet_day=day)
    for line in ax.lines[:2]:
        assert line.get_ydata() == pytest.approx((100 + np.array(CHANGE)) / level - 100, abs=0.05)


def test_spoiled_frames_and_rings_at_the_limb_are_left_out(ax):
    table = series(edges=(1, 2, 3))
    table["spoiled"] = np.where(table["time"].isot > "2026-03-24", "ghost", "no")
    report.plot_light_curves(ax, table)
    assert [(line.get_label(), len(line.get_ydata())) for line in ax.lines] == [("2 to 3", 4)]


def test_the_time_radius_plot_has_the_storm_on_its_day(ax, frames):
    on_page = list(light_curves(streams_of(frames, None, None)[0], AnalysisPriors()))[1].cells.values
    for image in (report.plot_time_radius(ax, series()).get_array().filled(np.nan), on_page):
        np.testing.assert_allclose(image, np.broadcast_to(CHANGE, image.shape), atol=0.2)


def test_a_ring_that_the_quiet_day_lacks_has_no_change_in_the_time_radius_plot(ax):
    table = series()
    table.remove_row(1)  # The outer ring of the first day.
    inner, outer = report.plot_time_radius(ax, table, quiet_day=date(2026, 3, 20)).get_array()
    assert inner.tolist() == pytest.approx(CHANGE, abs=0.2)
    assert outer.mask.all()


@pytest.mark.parametrize(("sectors", "mean_cosine"), [("dawn-dusk", 2 / np.pi), ("north-south", 0)])
def test_asymmetry(ax, sectors, mean_cosine):
    report.plot_asymmetry(ax, series(sectors, (3, 5)))
    expected = 100 * ((1 + 0.1 * mean_cosine) / (1 - 0.1 * mean_cosine) - 1)
    assert ax.lines[0].get_ydata() == pytest.approx([expected] * 5, abs=0.4)
    with pytest.raises(InputError, match="one channel and one sector"):
        report.plot_time_radius(ax, series(sectors))


def bars(ax):
    """Return half the length of each bar of the first curve."""
    return np.array([np.ptp(segment[:, 1]) / 2 for segment in ax.collections[0].get_segments()])


def test_the_bars_of_an_asymmetry_cover_what_a_pointing_error_does(ax):
    frame = made_up(size=128, scale=5e-4, POINTERR=1.0)
    frame.data[:] = np.roll(frame.data, -1, axis=1)
    report.plot_asymmetry(ax, time_series(frame, (3, 5), "dawn-dusk"))
    assert bars(ax) == pytest.approx(ax.lines[0].get_ydata(), rel=0.1)


def test_the_bars_of_a_light_curve_hold_any_error_that_is_the_images_own(ax):
    frame = made_up(sigma=1e-3, SYSADD=0.0, SYSRESP=0.04, SYSLIMB=0.0, SYSOOB=0.0)
    frame.add_error(ErrorTerm("gain", 0.05, "fraction", "measured", False))
    report.plot_light_curves(ax, time_series(frame, (3, 5)))
    assert bars(ax) == pytest.approx(0.05 * ax.lines[0].get_ydata(), rel=0.02)


def test_stray_light_does_not_pass_for_a_storm(ax):
    table = series(edges=(3, 5))
    table["systematic_additive"] = [5, 5, 5, 200, 5] * table["mean"].unit
    report.plot_light_curves(ax, table, relative=True)
    assert (bars(ax) > 20).tolist() == [False, False, False, True, False]
    assert report.plot_time_radius(ax, table).get_array().mask.tolist() == [
        [False, False, False, True, False]
    ]
