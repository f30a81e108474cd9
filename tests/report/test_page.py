"""What the page holds, and how it is written. Every image is simulated or made up."""

import json
import re
import shutil
from dataclasses import astuple, replace
from unittest.mock import Mock

import numpy as np
import pytest
from astropy.io import fits
from markupsafe import Markup, escape
from report.images import made_up

import gcicorr
from gcicorr import ConfigError, ErrorTerm, InputError
from gcicorr.analysis import time_series, to_rayleigh
from gcicorr.cli import main
from gcicorr.core.provenance import StepRecord, append_record
from gcicorr.engine.batch.maintenance.status import Pending, Stale
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.references.flat_image import FlatImage
from gcicorr.references.priors import PriorTable
from gcicorr.report import write_report
from gcicorr.report.curves import RING_EDGES
from gcicorr.report.nearby import Nearby
from gcicorr.report.pictures import PictureTask
from gcicorr.report.quality import budget_line
from gcicorr.report.survey import Place
from gcicorr.report.wording import sentence


def frames_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"), re.DOTALL)[1])


def titles(frame):
    return [picture["title"] for picture in frame["pictures"]]


@pytest.fixture
def folder(tmp_path):
    gcicorr.write(made_up(), tmp_path / "out" / "good.fits")
    return tmp_path / "out"


@pytest.fixture
def product(processed, tmp_path):
    """One NFI product of the campaign, alone in a folder."""
    (tmp_path / "alone").mkdir()
    return shutil.copy(max((processed / "out").glob("*nfi*.fits")), tmp_path / "alone" / "nfi.fits")


def test_a_campaign_gets_every_section(full_report, processed):
    page, frames = full_report.read_text("utf-8"), frames_of(full_report)
    assert len(frames) == len(list((processed / "out").glob("*.fits")))
    nfi = next(frame for frame in frames if frame["title"].startswith("NFI"))
    assert titles(nfi)[:5] == [
        "Radiance",
        "Over its radial mean",
        "Over the quiet day",
        "Before: the L1B image",
        "Masks",
    ]
    assert {"Removed: airglow", "Flat field", "What deblurring did"} <= {*titles(nfi)}
    for text in (
        "Simulated data",
        "Ratio by azimuth",
        "Measurement time",
        "Residual",
        "Drift",
        "dusk over dawn",
        "<code>PSFFWHM</code>",
        "noise_gain=",
    ):
        assert text in page
    for text in ("Not shown", ">not found", "Stand-in references", "http:", "https:"):
        assert text not in page


def test_without_a_database_or_l1b_the_page_says_so(product):
    path = write_report(product.parent)
    assert "Before, rebuilt from the layers" in titles(frames_of(path)[0])
    assert path.read_text("utf-8").count("no calibration database was found") == 3
    assert "there is no ratio" in path.read_text("utf-8")


def test_a_damaged_reference_costs_only_its_own_section(product, caldb):
    for file in (caldb / "references" / "iph_map").iterdir():
        file.write_bytes(b"damaged")
    page = write_report(product.parent, caldb=caldb).read_text("utf-8")
    assert "missing or damaged" in page
    assert "Residual" in page


def test_the_priors_of_a_database_beside_the_products_count(product, caldb, tmp_path, monkeypatch):
    PriorTable({"analysis.day_night_gradient": 0.3}).write(tmp_path / "priors.csv")
    gcicorr.add_references(tmp_path / "priors.csv", caldb=caldb)
    drawing = Mock(side_effect=InterruptedError)  # The pictures take most of the time.
    monkeypatch.setattr("gcicorr.report.page.Viewer.of", drawing)
    with pytest.raises(InterruptedError):
        write_report(product.parent)
    (image,) = drawing.call_args.args[0].frames
    usual = time_series(product, RING_EDGES["NFI"])["dusk_over_dawn_viewing"]
    assert image.rings.ratios["dusk_over_dawn_viewing"] == pytest.approx(3 * np.asarray(usual))


def test_references_that_the_products_did_not_use_are_called_so(folder, caldb):
    assert write_report(folder, caldb=caldb).read_text("utf-8").count("which they did not use") == 3


def test_the_l1b_image_is_put_on_the_products_scale(product, campaign):
    frame = to_rayleigh(product)
    assert Nearby(product.parent).original(frame) is None
    level, image = Nearby(product.parent, campaign / "l1b").original(frame)
    assert (level, np.nanmedian(image / (frame.data + frame.layers["IPH"]))) == (
        "L1B",
        pytest.approx(1, abs=0.03),
    )
    beside = shutil.copy(campaign / "l1b" / frame.meta["GCIINPUT"], product.parent.parent)
    fits.setval(beside, "DATE-OBS", value="2027-01-01T00:00:00")
    assert Nearby(product.parent).original(frame) is None


def test_the_views_of_the_flat_field_and_of_deblurring_hold_what_was_done(product, campaign):
    frame = to_rayleigh(product)
    own = FlatImage(np.full(frame.shape, 0.9))
    plain, worn = (
        {
            each.key: each
            for each in PictureTask(
                0, Place(product), "NFI", 6, 64, None, Nearby(product.parent, campaign / "l1b"), None, flat
            ).run()
        }
        for flat in (None, own)
    )
    assert -3 < plain["flat"].low <= plain["flat"].high < 3
    assert worn["flat"].high == pytest.approx(0.9 * plain["flat"].high - 10, abs=0.01)
    assert -40 < plain["deblur"].low < 0 < plain["deblur"].high < 40
    assert worn["deblur"].high < plain["deblur"].high - 9


def test_the_page_has_the_warnings_of_caldb_status(folder, caldb):
    flux = next((caldb / "references" / "solar_flux").iterdir())
    flux.unlink()
    warnings = gcicorr.database_status(caldb, [folder]).warnings
    page = write_report(folder, caldb=caldb).read_text("utf-8")
    assert warnings
    assert all(str(escape(sentence(text))) in page for text in warnings)
    assert "Nothing needs attention" not in page


def test_the_page_lists_what_is_pending_and_what_is_stale(folder, caldb, monkeypatch):
    status = replace(
        gcicorr.database_status(caldb, [folder]),
        owed=[Pending(folder / "torn.fits", None, folder, "it is cut short")],
        stale=[Stale("good.fits", {"iph_map": 0.0123, "psf": None}, None)],
    )
    monkeypatch.setattr("gcicorr.report.page.database_status", lambda *_: status)
    page = " ".join(write_report(folder, caldb=caldb).read_text("utf-8").split())
    assert "torn.fits: it is cut short" in page
    assert "good.fits: Map of interplanetary hydrogen 1.23%, Point-spread function changed" in page


def test_of_many_images_few_get_every_view_and_one_with_a_warning_is_among_them(
    storm_folder, tmp_path, monkeypatch
):
    monkeypatch.setattr("gcicorr.report.viewer.MAX_DETAILED", 4)
    folder = shutil.copytree(storm_folder, tmp_path / "storm")
    frame = gcicorr.read(folder / "day1.fits")
    append_record(frame.meta, StepRecord(*["odd"] * 4, "complete", warnings=["look at this"]))
    gcicorr.write(frame, folder / "day1.fits")
    frames = {frame["file"]: frame for frame in frames_of(write_report(folder))}
    detailed = {name for name, frame in frames.items() if frame["detailed"]}
    assert {"day1.fits", "day3.fits"} <= detailed < frames.keys()
    assert titles(frames["day4.fits"]) == ["Radiance", "Over the quiet day", "Masks"]


@pytest.mark.parametrize(("release", "bare"), [(1, True), (2, True), (2, False)])
def test_daily_files_of_the_mission_and_our_own(tmp_path, release, bare):
    frames = [made_up(**{"DATE-OBS": f"2026-03-20T{hour}:00:00"}) for hour in (15, 12)]
    write_daily(frames, tmp_path / "CARRUTHERS_GCI-NFI_L1C_20260320_v1.3.nc", bare=bare, release=release)
    path = write_report(tmp_path)
    assert [frame["title"][-12:] for frame in frames_of(path)] == ["12:00:00 UTC", "15:00:00 UTC"]
    assert titles(frames_of(path)[0]) == ["Radiance", "Over its radial mean", "Over the quiet day", "Masks"]
    assert [frame["radiance"] for frame in frames_of(path)] == pytest.approx([1e4 / 4**2] * 2, rel=0.003)
    assert "Simulated data" not in path.read_text("utf-8")


def test_bad_files_are_named_and_the_rest_is_shown(folder, campaign, capsys):
    (folder / "cut.fits").write_bytes((folder / "good.fits").read_bytes()[:9000])
    shutil.copy(min((campaign / "l1b").iterdir()), folder / "raw.fits")
    assert main(["report", str(folder)]) == 1
    output, page = capsys.readouterr(), (folder / "report.html").read_text("utf-8")
    assert output.out.strip() == str(folder / "report.html")
    assert f"error: {folder / 'cut.fits'}: " in output.err
    assert [frame["file"] for frame in frames_of(folder / "report.html")] == ["good.fits"]
    assert ">cut.fits</td>" in page
    assert "raw.fits: it is not L1C" in page


def test_each_exposure_counts_once_in_any_unit_and_in_every_section(awkward_folder, tmp_path):
    path = write_report(awkward_folder, output=tmp_path / "report.html")
    frames, text = (
        frames_of(path),
        " ".join(Markup(path.read_text("utf-8").partition("<footer")[0]).striptags().split()),
    )
    assert [frame["radiance"] for frame in frames] == pytest.approx([1e4 / 4**2] * 3, rel=0.003)
    assert [frame["quality"] for frame in frames] == ["caution", "caution", "bad"]
    for words in (
        "GCI: 3 images (3 NFI/LyaN)",
        "2 caution, 1 bad",
        "NFI, 3 images",
        "no record, 3 images",
        "counted nowhere on this page: 1",
        "It is too bright; check the exposure time.",
    ):
        assert words in text


def test_the_budget_gives_each_terms_size_and_calls_an_unknown_one_so():
    shift = ErrorTerm("pointing", 0.1, "pixel", "measured", False, description="Earth's position")
    line = budget_line([replace(shift, size=size) for size in (0.1, 0.2, 0.6)])
    assert astuple(line) == (
        "Earth's position",
        "0.2 pixels (0.1 to 0.6)",
        "measured",
        "each image's own",
        "all",
        3,
    )
    assert budget_line([ErrorTerm("glow", None, "image", "unknown", True, outer=1.4)]).size == "unknown"


@pytest.mark.parametrize(
    ("message", "plain"),
    [
        ("iph_map left out 1 frame", "Map of interplanetary hydrogen left out 1 frame."),
        ("SYSADD grew; see oob_fit.fits", "The error of the zero level grew; see oob_fit.fits."),
        ("give --steps.star_mask.skip=true", "Give --steps.star_mask.skip=true."),
        ("use 'gcicorr run psf_fit'", "Use 'gcicorr run psf_fit'."),
    ],
)
def test_internal_names_become_words_but_commands_and_files_stay(message, plain):
    assert sentence(message) == plain


def test_only_an_earlier_report_is_replaced(folder):
    path = folder / "report.html"
    path.write_text("my notes")
    with pytest.raises(ConfigError, match="--overwrite"):
        write_report(folder)
    assert path.read_text() == "my notes"
    first = write_report(folder, overwrite=True).read_bytes()
    assert main(["report", str(folder)]) == 0
    assert path.read_bytes() == first


def test_an_interrupted_report_leaves_the_last_one(folder, monkeypatch):
    def interrupted(*_):
        yield "<html>"
        raise KeyboardInterrupt

    first = write_report(folder).read_bytes()
    monkeypatch.setattr("gcicorr.report.page._html", interrupted)
    assert main(["report", str(folder)]) == 130
    assert (folder / "report.html").read_bytes() == first
    assert sorted(path.name for path in folder.iterdir()) == ["good.fits", "report.html"]


def test_wrong_paths_are_refused_before_any_work(folder, tmp_path):
    stages = []
    for options in (
        {"caldb": tmp_path / "none"},
        {"l1b": tmp_path / "none"},
        {"quiet_day": "1 May"},
        {"output": folder},
        {"output": folder / "good.fits" / "a"},
    ):
        with pytest.raises(ConfigError):
            write_report(folder, progress=lambda *stage: stages.append(stage), **options)
    assert not stages
    assert main(["report", str(tmp_path / "none")]) == 2
    with pytest.raises(InputError, match="no readable L1C"):
        write_report(tmp_path)
