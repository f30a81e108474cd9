"""``gcicorr caldb``, and what its changes do to calibrations and products."""

import os
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from engine.kit import PROCESS, WFI, contents, edit, records, save

import gcicorr
from gcicorr.caldb.catalog import ACTIVE
from gcicorr.caldb.database import Database
from gcicorr.references.solar_flux import SolarFlux


@pytest.fixture
def db(gci):
    return lambda action, *words, status=0: gci("caldb", action, "--caldb=cal", *words, status=status)


def active(kind, root="cal"):
    with Database(Path(root)) as database:
        return [entry for entry in database.catalog().entries if (entry.kind, entry.status) == (kind, ACTIVE)]


def the_map(root="cal"):
    (entry,) = active("iph_map", root)
    return entry


def revised_flux(factor):
    series = SolarFlux.read(Path("reference/solar_flux.csv"))
    SolarFlux(series.times, series.flux * factor).write(Path("revised.csv"))
    return "revised.csv"


def test_add_recognises_files_by_their_contents_and_goes_on_past_a_bad_one(gci, desk):
    shutil.copy("reference/psf_nfi.fits", "a.csv")
    shutil.copy("reference/solar_flux.csv", "b")
    Path("empty").mkdir()
    shown = gci("caldb", "add", "--caldb=new/deep", "a.csv", WFI, "b", "gone", "empty", "a.csv", status=1)
    causes = ["not recognised as a reference", "no such file", "holds no file"]
    assert all(cause in line for cause, line in zip(causes, shown.errors, strict=True))
    assert "a.csv: already there as reference 1, NFI psf" in shown.err
    listed = gci("caldb", "list", "--caldb=new/deep").out.splitlines()[1:]
    assert [line.split()[:3] for line in listed] == [["1", "psf", "NFI"], ["2", "solar_flux", "-"]]
    gci("run", "deblur", "nfi/nfi1_l1b.fits", "--caldb=new/deep")


def test_the_database_keeps_its_own_copies_and_can_be_moved(gci, fitted, clean):
    shutil.rmtree("reference")
    Path("cal").rename("elsewhere")
    gci(*PROCESS, "l1b", "--caldb=elsewhere")
    assert contents("out") == clean


def test_an_image_gets_the_psf_of_its_time(gci, db, desk):
    second = gcicorr.read("l1b/wfi2_l1b.fits").meta["DATE-OBS"]
    db("add", edit("reference/psf_wfi.fits", "later.fits", USEAFTER=second))
    gci("run", "deblur", WFI, "l1b/wfi2_l1b.fits", "--caldb=cal")
    used = [records(f"wfi{number}_deblur.fits")["deblur"].references["psf"][0] for number in (1, 2)]
    assert [label.partition("@")[0] for label in used] == ["psf_wfi.fits", "later.fits"]


def test_stand_ins_come_only_on_request_and_are_stamped(gci, desk):
    gci("caldb", "add", "--caldb=mock", "--standins")
    assert gci("caldb", "list", "--caldb=mock").out.count("(stand-in)") == 3
    gci("run", "radiance", WFI, "--caldb=mock")
    assert fits.getval("wfi1_radiance.fits", "STANDIN") == "responsivity"
    gci("caldb", "add", "--caldb=mock", "reference")
    gci("run", "radiance", WFI, "--caldb=mock")
    assert "STANDIN" not in fits.getheader("wfi1_radiance.fits")


def test_revised_solar_flux_updates_the_map_without_the_frames(gci, db, done):
    old, shown = the_map(), db("add", revised_flux(1.1))
    assert "calibration results brought up to date" in shown.err
    assert np.nanmedian(fits.getdata(old.path) / fits.getdata(the_map().path)) == pytest.approx(1.1, rel=2e-3)
    assert "superseded" in db("list", "--all").out
    assert "superseded" not in db("list").out
    before = fits.getval("out/wfi1_l1c.fits", "SOLFLUX")
    assert gci(*PROCESS, "l1b").err.endswith("2 done, 0 skipped (up to date), 0 failed\n")
    assert fits.getval("out/wfi1_l1c.fits", "SOLFLUX") == pytest.approx(1.1 * before)


def test_a_refresh_makes_each_result_after_those_that_it_uses(gci, db, campaign, done):
    gci("run", "cross_cal_fit", campaign / "l1b", "--caldb=cal", "--window=20")
    db("add", revised_flux(np.linspace(1, 1.5, len(SolarFlux.read(Path("reference/solar_flux.csv")).flux))))
    assert "brought up to date" not in db("add", "revised.csv").err


@pytest.mark.slow
def test_a_withdrawn_frame_leaves_the_map_until_it_is_restored(gci, db, done, clean):
    whole = the_map().sha256
    gci("caldb", "add", "--caldb=without", "reference")
    gci(*PROCESS, WFI, "l1b/wfi2_l1b.fits", "l1b/sky2_l1b.fits", "--caldb=without", "--output-dir=other")
    db("withdraw", "l1b/sky1_l1b.fits")
    gci(*PROCESS, "l1b")
    assert the_map().sha256 == the_map("without").sha256 != whole
    (key,) = re.findall(r"(\S+) +off-nadir +withdrawn +sky1_l1b.fits", db("list", "--frames").out)
    db("restore", key)
    gci(*PROCESS, "l1b")
    assert contents("out") == clean


@pytest.mark.parametrize("name", ["5", "sharper.fits", "new/sharper.fits"])
def test_withdrawing_a_reference_brings_back_the_one_before(db, desk, name):
    db("add", edit("reference/psf_wfi.fits", "new/sharper.fits", data=lambda psf: psf**2))
    assert "withdrew reference 5, WFI psf" in db("withdraw", name).err
    assert [entry.name for entry in active("psf")] == ["psf_nfi.fits", "psf_wfi.fits"]
    db("restore", name)
    assert active("psf")[-1].name == "sharper.fits"


def test_a_wrong_or_ambiguous_name_changes_nothing(db, desk):
    db("add", edit("reference/psf_wfi.fits", "new/psf_wfi.fits", data=lambda psf: psf**2))
    assert "names references 2, 5; give the id" in db("withdraw", "psf_wfi.fits", status=2).err
    assert "Did you mean 'solar_flux.csv'?" in db("withdraw", "1", "solar_flux", status=2).err
    assert "no withdrawn reference or frame" in db("restore", "quick.yaml", status=2).err
    assert len(active("psf")) == 3


def test_a_withdrawn_result_is_not_made_again_from_the_same_frames(gci, db, done):
    db("withdraw", "iph_map.fits")
    assert "no iph_map reference" in gci(*PROCESS, "l1b", status=1).err
    db("restore", "iph_map.fits")
    assert "2 skipped" in gci(*PROCESS, "l1b").err


def test_a_result_goes_when_what_it_was_built_on_is_withdrawn(db, done):
    before = the_map().sha256
    assert "warning: iph_map: cannot be made from the stored frames" in db("withdraw", "solar_flux.csv").err
    assert not active("iph_map")
    db("restore", "solar_flux.csv")
    assert the_map().sha256 == before


def test_an_old_group_that_cannot_be_fitted_does_not_fail_later_batches(gci, db, calibrated):
    lines = Path("reference/responsivity.csv").read_text().splitlines(keepends=True)
    db("withdraw", "responsivity.csv")
    db("add", save("partial.csv", "".join(line for line in lines if "SrF2" not in line)))
    assert "warning: oob_fit" in gci(*PROCESS, "l1b").err
    assert "error: oob_fit" in gci(*PROCESS, "nfi", status=1).err


def test_verify_names_damage_and_repair_leads_back_to_the_same_products(gci, db, done, clean):
    assert "intact" in db("verify").out
    damaged = [the_map().path, *Path("cal/summaries").resolve().rglob("*.npz")]
    damaged[0].write_bytes(b"rot")
    for summary in damaged[1:]:
        summary.unlink()
    shown = db("verify", status=1)
    assert f"error: {damaged[0]}: does not match its checksum" in shown.errors
    assert f"error: {damaged[1]}: is missing" in shown.errors
    assert len(shown.errors) == len(damaged)
    assert "run 'gcicorr caldb verify'" in gci(*PROCESS, "l1b", "--overwrite", status=1).err
    db("verify", "--repair")
    gci(*PROCESS, "l1b", "--overwrite")
    assert contents("out") == clean
    db("verify")


def test_repair_remakes_a_result_from_its_summaries(db, done):
    entry = the_map()
    entry.path.unlink()
    db("verify", "--repair")
    assert (the_map().sha256, entry.path.exists()) == (entry.sha256, True)


def test_damaged_summaries_do_not_cost_the_last_good_map(db, done):
    before = the_map()
    shutil.rmtree("cal/summaries/iph_map")
    assert "verify --repair" in db("add", revised_flux(1.1), status=1).err
    assert the_map() == before


def test_a_damaged_reference_is_mended_by_adding_it_again(db, desk):
    active("psf")[0].path.write_bytes(b"rot")
    assert "add damaged references again" in db("verify", "--repair", status=1).out
    db("add", "reference")
    db("verify")


@pytest.mark.parametrize(
    "command", [("caldb", "list"), ("caldb", "add", "reference"), ("run", "deblur", WFI)]
)
def test_a_newer_format_is_refused_untouched(gci, desk, command):
    with closing(sqlite3.connect("cal/index.sqlite")) as index:
        index.execute("PRAGMA user_version = 99")
    before = contents("cal")
    assert "has format 99, and this gcicorr reads up to format" in gci(*command, "--caldb=cal", status=2).err
    assert contents("cal") == before


def test_an_index_that_is_no_database_is_named(db, desk):
    Path("cal/index.sqlite").write_bytes(b"junk" * 100)
    assert "cannot open the calibration database" in db("verify", status=2).err


def test_a_read_only_database_serves_run_and_refuses_changes(gci, db, done, clean, monkeypatch):
    Path("cal/writer.lock").unlink(missing_ok=True)
    paths = [Path("cal"), *Path("cal").rglob("*")]
    for path in paths:
        path.chmod(0o555)
    # Root may write anywhere, so the answer comes from the mode, as it does for other users.
    monkeypatch.setattr(os, "access", lambda path, mode, **_: os.stat(path).st_mode >> 6 & mode == mode)
    changed = [path.stat().st_mtime_ns for path in paths]
    gci("run", "quick.yaml", WFI, "--caldb=cal", "--output-dir=new")
    assert contents("new").items() < clean.items()
    db("list"), db("verify")
    for shown in (
        gci(*PROCESS, "l1b", status=2),
        db("add", "reference", status=2),
        db("withdraw", "1", status=2),
    ):
        assert "the database is read-only" in shown.err
    assert [path.stat().st_mtime_ns for path in paths] == changed
