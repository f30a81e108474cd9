"""Changes, asymmetries, lags and their figure. Every image and index is made up."""

from datetime import datetime, timedelta

import netCDF4
import numpy as np
import pytest
from astropy.table import Table
from matplotlib.figure import Figure
from report.images import made_up, power_law
from scipy.signal import lfilter

import gcicorr
from gcicorr import ErrorTerm, Finding, InputWarning
from gcicorr.analysis import gse_angles, time_series
from gcicorr.analysis.curves.lag import fit_lag
from gcicorr.analysis.indices.index import HOUR, Index
from gcicorr.analysis.outputs import kind_of
from gcicorr.cli import main
from gcicorr.priors.analysis import AnalysisPriors

GOOD = {"GCINSTEP": 0, "QUALITY": "good", "CHANNEL": "WFI", "SYSRESP": 0.1, "SYSADD": 0.0}
GOOD |= {"FLATERR": 0.0, "SYSLIMB": 0.0, "POINTERR": 0.0}
START = datetime(2026, 3, 20)


def image(hour, factor=1.0, scene=power_law, **options):
    """Return an image whose exposure has its middle at this hour."""
    cards = GOOD | {"DATE-OBS": (START + timedelta(hours=hour, minutes=-15)).isoformat()} | options
    return made_up(lambda *place: factor * scene(*place), **cards)


def flat(radius, _):
    return 100 + 0 * radius


def test_shared_errors_cancel_in_a_change_and_each_images_own_do_not():
    frames = [image(hour, factor, flat, sigma=1e-3) for hour, factor in ((1, 1), (2, 1), (30, 1.5))]
    for frame in frames:
        frame.add_error(ErrorTerm("floor", 10e6, "image", "measured", True, kind="additive"))
        frame.add_error(ErrorTerm("drift", 2e6, "image", "measured", False, kind="additive"))
    table = time_series(frames, [3, 6], quiet="2026-03-20")
    assert table["systematic_own"].value == pytest.approx(2)
    assert table["systematic_shared"].value == pytest.approx(np.hypot(10, [10, 10, 15]))
    assert table["change"] == pytest.approx([0, 0, 0.5], abs=1e-5)
    floor, drift = 0.5 * 10 / 100, 0.02 * np.hypot(1, 1.5 / 2**0.5)
    assert table["change_error"] == pytest.approx([0.02 / 2**0.5] * 2 + [np.hypot(floor, drift)], rel=1e-3)


def test_images_on_two_scales_are_named_and_share_no_error():
    with pytest.warns(InputWarning, match="other settings.*origin is"):
        table = time_series([image(1), image(30, REFINED=True)], [3, 6], quiet="2026-03-20")
    assert list(table["settings"]) == [1, 2]
    assert table["change_error"][1] == pytest.approx(0.1 * 2**0.5, rel=0.01)


def test_an_exposure_counts_once_and_a_bad_one_only_if_asked():
    bad = image(2, 5)
    bad.add_finding(Finding("shutter", "bad", "the shutter was shut"))
    with pytest.warns(InputWarning, match="more than once|shutter was shut"):
        table = time_series([image(1), image(1), bad], [3, 6])
    assert (len(table), list(table.meta["left_out"].values())) == (1, ["the shutter was shut"])
    table = time_series([image(1), bad], [3, 6], quiet="2026-03-20", include_bad=True)
    assert (list(table["quality"]), list(table["usable"])) == (["good", "bad"], [True, False])
    assert table["change"] == pytest.approx([0, 4], abs=1e-4)


def test_part_of_a_ring_is_never_taken_for_the_whole():
    with pytest.warns(InputWarning, match="too little of the radii 6 to 10"):
        whole, part = time_series(image(1), [3, 6, 10])
    assert (whole["coverage"], part["coverage"]) == pytest.approx((1, 0.56), abs=0.02)
    assert np.isnan([part["mean"].value, part["even_mean"].value, part["dusk_over_dawn"]]).all()


def test_an_asymmetry_has_no_error_of_scale_but_that_of_the_pointing():
    frame = image(1, scene=lambda r, az: power_law(r, az) * (1 + 0.1 * np.cos(az)), sigma=1e-3, roll=20)
    (row,) = time_series(frame, [3, 6])
    half = 0.1 * 2 / np.pi
    assert (row["dusk_over_dawn"], row["north_over_south"]) == pytest.approx(
        ((1 + half) / (1 - half), 1), 3e-3
    )
    assert row["dusk_over_dawn_error"] < 0.003
    frame.meta["POINTERR"] = 0.5
    stated = time_series(frame, [3, 6])["dusk_over_dawn_error"][0]
    frame.data[:] = np.roll(image(1, sigma=1e-3).data, 1, axis=1)
    assert 2 * stated == pytest.approx(abs(np.log(time_series(frame, [3, 6])["dusk_over_dawn"][0])), rel=0.25)


def test_day_against_night_does_not_pass_for_dusk_against_dawn():
    frame = image(1, **{"DATE-OBS": "2026-04-17T12:00:00"})  # The Sun has moved on by 27 degrees.
    zenith = gse_angles(frame).solar_zenith
    frame.data *= 1 - 0.08 * np.cos(zenith).value
    with pytest.warns(InputWarning, match="nearer to noon"):
        dusk, dawn = time_series(frame, [3, 6], "dawn-dusk")
    assert 0.04 < abs(dusk["dusk_over_dawn"] - 1) < dusk["dusk_over_dawn_error"] < 0.065
    assert abs(dusk["solar_zenith"] - dawn["solar_zenith"]).value == pytest.approx(33.7, abs=1.5)
    assert dusk["gse_y"] > 2 > -2 > dawn["gse_y"]
    assert dusk["phase_function"] == pytest.approx(11 / 12 + np.cos(np.radians(27.2)) ** 2 / 4, abs=0.003)


def storm_index(hours):
    return -120 * np.where(hours > 0, -np.expm1(-np.abs(hours) / 3) * np.exp(-np.abs(hours) / 20), 0)


def lag_of(random, lag, response_time=0.0, response=1e-3, wandering=0.01):
    """Return the fit of 40 images, 4 hours apart, that wander with a memory of a day."""
    hours, times = np.arange(-200.0, 200), np.arange(40) * 4.0 - 60 + random.uniform(0, 4)
    index = Index.of("dst", (hours - 0.5) * HOUR, HOUR, storm_index(hours))
    delays = lag - response_time * (np.log(np.linspace(0.01, 0.99, 50)) + 1)
    drift = lfilter([0.53], [1, -0.85], random.normal(size=80))[40:]
    curve = 1 - response * storm_index(times[:, None] - delays).mean(axis=1) + wandering * drift
    curve += random.normal(0, 0.002, 40)
    return fit_lag(times * HOUR, curve, np.full(40, 0.002), np.ones(40), index, AnalysisPriors())


@pytest.mark.parametrize("response_time", [0, 5])
def test_the_lags_error_holds_on_a_wandering_curve(response_time):
    random = np.random.default_rng(1)
    hours, errors, _ = np.transpose([lag_of(random, 7.3, response_time) for _ in range(5)])
    assert np.sqrt(np.mean(((hours - 7.3) / errors) ** 2)) < 1.4
    assert np.median(errors) < 0.8 + response_time / 2


@pytest.mark.parametrize(("lag", "response"), [(7, 0), (8, 0), (52, 1e-3)])
def test_there_is_no_lag_without_a_response_within_reach(lag, response):
    assert np.isnan(lag_of(np.random.default_rng(lag), lag, response=response).hours)


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    """Fourteen images that follow Dst by 5 hours. The third is doubtful and far off, and the fifth bad."""
    folder = tmp_path_factory.mktemp("storm")
    for number, hour in enumerate(range(0, 70, 5)):
        frame = image(hour, {2: 3}.get(number, 1) - 1e-3 * storm_index(hour - 30.0 - 5), sigma=1, size=32)
        if quality := {2: "caution", 4: "bad"}.get(number):
            frame.add_finding(Finding("glare", quality, "there is glare"))
        gcicorr.write(frame, folder / "in" / f"{number}.fits")
    rows = (f"{START + timedelta(hours=hour)},{storm_index(hour - 30.0):.2f}\n" for hour in range(-9, 90))
    (folder / "dst.csv").write_text("time,dst\n" + "".join(rows))
    return folder


def test_the_command_gives_the_lag_and_a_figure_that_marks_doubt(storm, monkeypatch, capsys):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda *a, **k: figures.append(a[0]) or save(*a, **k))
    monkeypatch.chdir(storm)
    words = "timeseries in --edges 2,3.5 --quiet 2026-03-20 --index dst.csv --jobs 1 --output-file"
    assert main([*words.split(), "in/a.nc", "--figure", "in/a.pdf"]) == 0
    assert "WFI/LyaN, 2 to 3.5 Earth radii: lags Dst by" in capsys.readouterr().err
    with netCDF4.Dataset("in/a.nc") as dataset:
        camera = dataset["WFI"]
        assert camera["change"].dimensions == ("time", "ring", "sector")
        assert abs(camera["lag"][0, 0] - 5) < camera["lag_error"][0, 0] < 0.5
        assert camera["index_dst"].units == "nT"
        assert camera["index_dst"][7] == pytest.approx(storm_index(10.0), abs=0.01)
        assert camera["change"][8, 0, 0] == pytest.approx(-1e-3 * storm_index(10.0), abs=1e-3)
    curve, index = figures[0].axes
    assert curve.get_ylim()[1] < 12
    key = [text.get_text() for text in figures[0].legends[0].texts]
    assert key == ["WFI", "Errors in doubt", "Bad image, left out", "Quiet interval"]
    assert index.lines[0].get_ydata().min() == pytest.approx(storm_index(np.arange(20.0)).min(), abs=0.01)
    pdf = (storm / "in/a.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/CreationDate" not in pdf
    assert kind_of(storm / "in/a.pdf") == "time_series"


def test_an_index_of_other_dates_is_not_used_in_silence(storm):
    table = {"time": ["2025-03-20", "2025-03-21"], "ap": [3, 9]}
    with pytest.warns(InputWarning, match="no value of ap for 1 image"):
        (row,) = Table(time_series(storm / "in/0.fits", [2, 3], index=table))
    assert np.isnan([row["index_ap"], row["lag"]]).all()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--figure a.jpg", "must end in one of .png, .pdf"),
        ("--index-name kp", "needs --index"),
        ("--index missing.txt", "missing.txt"),
        ("--index dst.csv --output-file dst.csv --overwrite", "this is an input"),
        ("--quiet 2025-01-01,2025-01-02", "no image lies in the quiet interval"),
    ],
)
def test_wrong_usage_is_refused(storm, words, cause, monkeypatch, capsys):
    monkeypatch.chdir(storm)
    assert main(f"timeseries in/0.fits --edges 2,3 --output-file a.csv {words}".split()) == 2
    assert cause in capsys.readouterr().err
