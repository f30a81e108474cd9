"""The budget and the verdict of refined images, on simulated imitations with flaws added."""

from pathlib import Path

import numpy as np
import pytest

import gcicorr
from gcicorr import DQ
from gcicorr.analysis import polar_bins
from gcicorr.instrument.observation import view_of
from gcicorr.references import ResidualBackground
from gcicorr.steps import BackgroundSubtractStep

OLD = Path(__file__).parents[1] / "data" / "refined-0.2"
TIED = gcicorr.Pipeline.load("l1c_refine").with_settings({"channel_tie": {"to": "NFI"}})


def source(official, channel, day):
    (path,) = official.folder.glob(f"*{channel}*202604{day:02d}*")
    return gcicorr.read(path)


def product(refined, channel, day):
    (path,) = refined.folder.glob(f"*{channel}*202604{day:02d}*")
    return gcicorr.read(path)


def spoilt(frame, *, times=1.0, plus=lambda x, y: 0):
    """Scale an image, and add Rayleigh as a function of Earth radii towards dusk and north."""
    place = view_of(frame).radius * np.exp(1j * view_of(frame).azimuth)
    frame.data[:] = times * frame.data + 1e6 * plus(place.real, place.imag)
    return frame


def test_ordinary_images_are_good_and_every_error_is_known(refined):
    qualities = [frame.verdict.quality for frame, _ in refined.products]
    assert "bad" not in qualities
    assert qualities.count("good") >= 8
    for frame, truth in refined.products:
        assert all(term.size is not None for term in frame.budget)
        assert frame.has(DQ.UNRELIABLE)[truth.radius < (1.9 if truth.channel == "WFI" else 0.9)].all()
        assert not frame.has(DQ.UNRELIABLE)[truth.radius > (10 if truth.channel == "WFI" else 1.2)].any()


def test_the_error_of_a_change_is_small_and_holds(refined):
    misses, own = [], []
    for frame, truth in refined.products:
        if truth.channel == "WFI":
            ring = (truth.radius > 20) & (truth.radius < 30) & ~frame.mask
            misses.append(np.mean(frame.data[ring] - truth.exosphere[ring]))
            own.append(frame.budget.get("floor").size)
            assert own[-1] < 0.5 * frame.budget.get("background_level").size
    scatter = (misses - np.average(misses, weights=np.power(own, -2.0))) / own
    assert 0.3 < np.std(scatter) < 1.5


def test_the_limb_has_an_error_that_falls_with_height(refined):
    bins = polar_bins(product(refined, "NFI", 3), [1.2, 1.4, 4, 6], 1)
    near, _, far = np.asarray(bins["systematic_limb"] / bins["mean"])
    assert near > 0.02 > 0.005 > far


@pytest.mark.parametrize(
    ("channel", "flaw", "name", "quality"),
    [
        ("WFI", {"plus": lambda x, y: 1.5 * x}, "stray_light", "caution"),
        ("WFI", {"times": 1.25}, "brightness_jump", "caution"),
        ("WFI", {"times": 2}, "brightness_jump", "bad"),
        ("WFI", {"times": 1e-3}, "no_exosphere", "bad"),
        ("NFI", {"times": 0.85}, "cameras_disagree", "caution"),
    ],
)
@pytest.mark.filterwarnings("ignore::gcicorr.CalibrationWarning")
def test_a_flaw_does_not_pass_for_good(official, refined, channel, flaw, name, quality):
    day = 5 if channel == "WFI" else 3
    assert product(refined, channel, day).verdict.quality == "good"
    frame = TIED.call(spoilt(source(official, channel, day), **flaw), caldb=refined.caldb)
    assert frame.verdict.get(name).quality == quality


def test_a_jump_in_one_camera_is_not_excused_by_the_other(official, refined):
    frame = TIED.call(spoilt(source(official, "WFI", 3), times=1.15), caldb=refined.caldb)
    assert frame.verdict.get("brightness_jump").quality == "caution"


def test_a_tail_is_mostly_kept_and_is_named(official, refined):
    def tail(x, y):
        return 60 * np.exp(-0.5 * ((y - 0.6 * x) / 2.5) ** 2) * (x > 5)

    frame, clean = (
        TIED.call(spoilt(source(official, "WFI", 5), plus=tail), caldb=refined.caldb),
        product(refined, "WFI", 5),
    )
    added = spoilt(source(official, "WFI", 5), times=0, plus=tail).data * frame.meta["TIESCALE"]
    core = (added > 0.5 * np.nanmax(added)) & ~frame.mask & ~clean.mask
    assert np.sum((frame.data - clean.data)[core]) / added[core].sum() > 0.75
    assert frame.verdict.quality == "caution"
    assert 5 < frame.verdict.usable[0][1] < 15


@pytest.mark.filterwarnings("ignore::gcicorr.CalibrationWarning")
def test_bad_images_spoil_no_calibration(official, refined, tmp_path, caplog):
    # Both cameras see the exosphere flare on the 8th.
    flaws = {5: {"times": 1000}, 6: {"plus": lambda x, y: 800 * (x > 12)}, 8: {"times": 1.2}}
    for channel, day in [("NFI", 3), ("NFI", 8), *(("WFI", day) for day in (2, 3, 5, 6, 8, 11, 12))]:
        frame = spoilt(source(official, channel, day), **flaws.get(day, {}))
        gcicorr.write(frame, tmp_path / f"{channel}{day:02d}_l1c.fits")
    tally = gcicorr.process(tmp_path, output_dir=tmp_path / "out", pipeline=TIED)
    frames = {path.name[:5]: gcicorr.read(path) for path in tally.done}
    assert [frames[name].verdict.quality for name in ("WFI03", "WFI05", "WFI06")] == [
        "good",
        "bad",
        "caution",
    ]
    clean = product(refined, "WFI", 3).meta
    assert frames["WFI03"].meta["BKGLEVEL"] == pytest.approx(clean["BKGLEVEL"], abs=0.5 * clean["SYSADD"])
    assert frames["WFI03"].meta["TIERATIO"] == pytest.approx(clean["TIERATIO"], rel=clean["TIEERR"])
    assert frames["WFI08"].verdict.get("brightness_jump").quality == "good"
    assert "differs from the other images" in caplog.text


def test_references_of_version_0_2_give_what_they_gave(official, refined):
    template = ResidualBackground.read(OLD / "residual_background.fits").templates[2935]
    directions = np.array(
        [[-0.9898, -0.0027, -0.1421], [-0.9992, -0.0027, -0.0392], [-0.971, -0.0562, -0.2326]]
    )
    assert template.sky(directions) == pytest.approx([-3.37, -0.03, -8.86], abs=0.5)
    assert template.round_part(np.array([12.0, 20, 30])) == pytest.approx([911.2, 273.7, 108.25], rel=0.003)
    old = BackgroundSubtractStep.call(
        source(official, "WFI", 5), override_residual_background=OLD / "residual_background.fits"
    )
    assert old.meta["BKGLEVEL"] == pytest.approx(-121.5e6, abs=0.3 * old.meta["SYSADD"])
