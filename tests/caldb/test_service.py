"""Running day by day: ``caldb status``, ``redo`` and ``prune``, and what a new day leaves alone."""

import json
import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.nddata import CCDData
from engine.kit import NFI, OFFSET, PROCESS, WFI, contents, daily, edit, names, records, save

import gcicorr
from gcicorr.references.solar_flux import SolarFlux

DAY = 86400


@pytest.fixture
def db(gci):
    return lambda action, *words, status=0: gci("caldb", action, "--caldb=cal", *words, status=status)


@pytest.fixture
def status(db):
    return lambda *words: json.loads(db("status", "--json", *words).out)


def flux(name, *, keep=slice(None), factor=1.0, shift=0):
    """Write a part of the desk's solar flux, scaled, and shifted by some days."""
    series = SolarFlux.read(Path("reference/solar_flux.csv"))
    SolarFlux(series.times[keep] + shift * DAY, series.flux[keep] * factor).write(Path(name))
    return name


def day_of(path):
    return gcicorr.Observation.of(gcicorr.read(path)).start.date()


def test_status_shows_coverage_and_ages_and_changes_nothing(db, status, calibrated):
    before = contents("cal")
    state = status("out")
    assert {(each["channel"], each["nadir"]): each["count"] for each in state["frames"]} == {
        ("NFI", True): 5,
        ("WFI", True): 2,
        ("WFI", False): 2,
    }
    made = {each["kind"]: each for each in state["references"] if each["source"] != "added"}
    assert (made["iph_map"]["frames"], made["oob"]["frames"]) == (4, 5)
    assert 0 <= made["oob"]["age_days"] < 14
    assert state["solar_flux"]["gaps"] == []
    assert (state["products"], state["stale"], state["owed"]) == (4, [], [])
    assert "Current products: 4 of 4" in db("status", "out").out
    (row,) = [line for line in db("list").out.splitlines() if "iph_map.fits" in line]
    assert " 4  " in row
    assert str(day_of(WFI)) in row
    assert contents("cal") == before


def test_status_warns_of_gaps_and_of_the_end_of_the_solar_flux(db, status, done):
    days = SolarFlux.read(Path("reference/solar_flux.csv")).days
    gap, end = day_of(WFI), day_of(WFI) + timedelta(1)
    db("add", flux("holed.csv", keep=[day != gap and day <= end for day in days]))
    db("withdraw", "solar_flux.csv")
    state = status()
    assert state["solar_flux"] == {"first": str(days[0]), "last": str(end), "gaps": [[str(gap), str(gap)]]}
    assert f"the solar flux lacks {gap}" in state["warnings"]
    assert any(warning.startswith(f"the solar flux ends on {end}") for warning in state["warnings"])


def test_a_day_of_solar_flux_that_no_image_uses_redoes_nothing(gci, db, status, done, clean):
    db("add", flux("next.csv", keep=slice(-1, None), shift=60))
    assert status("out", "--tolerance=0")["stale"] == []
    assert "0 done, 2 skipped" in gci(*PROCESS, "l1b", "--tolerance=0").err
    assert contents("out") == clean


@pytest.mark.slow
def test_status_blames_the_reference_that_moved(gci, db, status, done):
    db("add", flux("next.csv", keep=slice(-1, None), shift=60))
    db("withdraw", "sky1_l1b.fits")
    stale = status("out", "--tolerance=1e-9")["stale"]
    assert len(stale) == 2
    assert all("iph_map" in each["moved"] and "solar_flux" not in each["moved"] for each in stale)


def test_a_later_download_sets_the_earlier_aside_until_it_is_withdrawn(db, desk):
    db("add", flux("later.csv", factor=1.01))
    assert "solar_flux.csv" not in db("list").out
    db("add", flux("part.csv", keep=slice(3)))
    assert "later.csv" in db("list").out
    db("withdraw", "later.csv")
    assert "solar_flux.csv" in db("list").out


@pytest.mark.parametrize("format", ["fits", "netcdf"])
@pytest.mark.slow
def test_stale_products_are_measured_and_redone(gci, db, status, desk, format):
    gci(*PROCESS, "l1b", "--format", format, "--steps.deblur.skip=true")
    table = Path("reference/responsivity.csv").read_text().splitlines()
    column = table[0].split(",").index("responsivity")
    rows = [
        [*row[:column], str(1.02 * float(row[column])), *row[column + 1 :]]
        for row in (line.split(",") for line in table[1:])
    ]
    db("add", save("higher.csv", "\n".join([table[0], *map(",".join, rows)])))
    stale = status("out")["stale"]
    assert [each["moved"]["responsivity"] for each in stale] == pytest.approx([0.02, 0.02], rel=0.05)
    assert "2 done, 0 skipped" in db("redo", "out", "--jobs=1").err
    assert status("out")["stale"] == []
    gci(*PROCESS, "l1b", "--format", format, "--steps.deblur.skip=true", "--output-dir=fresh")
    for name in names("fresh"):
        np.testing.assert_array_equal(gcicorr.read(f"out/{name}").data, gcicorr.read(f"fresh/{name}").data)


@pytest.mark.slow
def test_a_failed_image_is_pending_until_redo_makes_it_even_in_a_moved_project(
    gci, db, status, done, monkeypatch
):
    gci(*PROCESS, NFI, status=1)
    (pending,) = status()["owed"]
    assert (pending["input"], pending["folder"]) == (str(done / NFI), str(done / "out"))
    assert "no oob reference" in pending["cause"]
    assert "no oob reference" in db("redo", "--jobs=1", status=1).err
    gci("run", "oob_fit", "nfi", "--caldb=cal")
    monkeypatch.chdir(shutil.copytree(done, done.with_name("moved")))
    assert "1 done" in db("redo", "--jobs=1").err
    assert status()["owed"] == []
    assert Path("out/nfi1_l1c.fits").exists()
    assert not (done / "out/nfi1_l1c.fits").exists()


@pytest.mark.slow
def test_a_batch_that_the_solar_flux_stops_is_pending_whole(gci, db, status, desk, clean):
    db("withdraw", "solar_flux.csv")
    db("add", flux("wrong.csv", shift=-400))
    (error,) = gci(*PROCESS, "l1b", status=2).err.splitlines()
    assert f"no solar flux for {day_of(WFI)} to {day_of('l1b/wfi2_l1b.fits')}" in error
    assert "lasp.colorado.edu/lisird" in error
    assert len(status()["owed"]) == 4
    db("withdraw", "wrong.csv")
    db("restore", "solar_flux.csv")
    db("redo", "--jobs=1")
    assert contents("out") == clean


@pytest.mark.slow
def test_a_broken_download_is_pending_until_a_newer_version_comes(gci, status, done):
    broken = daily(WFI)
    broken.write_bytes(broken.read_bytes()[:5000])
    gci(*PROCESS, broken, status=1)
    assert [Path(each["input"]).name for each in status()["owed"]] == [broken.name]
    gci(*PROCESS, daily(WFI, version="1.1"))
    assert status()["owed"] == []


@pytest.mark.slow
def test_a_faulty_header_is_pending_until_mended_and_a_refused_image_never_is(gci, db, status, done):
    start = gcicorr.read(WFI).meta["DATE-OBS"][:11]
    dark = edit(WFI, "dark_l1b.fits", FILTER="Blocked")
    faulty = edit(WFI, "new_l1b.fits", DATE_OBS=f"{start}20:00:00", EXPTIME=0)
    gci(*PROCESS, dark, faulty, "quick.yaml", "reference/psf_wfi.fits", status=1)
    assert [Path(each["input"]).name for each in status()["owed"]] == [faulty.name]
    edit(faulty, EXPTIME=3600)
    assert "1 done" in db("redo", "--jobs=1").err
    assert status()["owed"] == []


def test_redo_never_imports_what_the_database_names(gci, db, done):
    save("mine.py", OFFSET.replace("self.amount", "float('nan')") + "open('imported', 'w').close()")
    gci(*PROCESS, WFI, "--steps.deblur.use=mine.py", status=1)
    Path("imported").unlink()
    Path("mine.py").write_text(Path("mine.py").read_text() + "\n")
    assert "give --plugin" in db("redo", "--jobs=1", status=1).err
    assert not Path("imported").exists()


@pytest.fixture
def three_maps(gci, db, done):
    """Leave products of the first map in out/, and two later maps in the database."""
    for factor in (1.1, 1.2):
        db("add", flux(f"times{factor}.csv", factor=factor))
    assert len(names("cal/references/iph_map")) == 3


def test_prune_keeps_what_named_products_need(gci, db, three_maps, clean):
    before = contents("cal")
    dry = db("prune", "out", "--dry-run").out
    assert contents("cal") == before
    assert db("prune", "out").out == dry.replace("would remove", "removed")
    assert len(names("cal/references/iph_map")) == 2
    db("verify")
    gci("run", "out/wfi1_l1c.fits", WFI, "--caldb=cal", "--output-dir=again")
    np.testing.assert_array_equal(*(gcicorr.read(f"{each}/wfi1_l1c.fits").data for each in ("again", "out")))
    assert "removed 0 files" in db("prune", ".").out


def test_prune_with_no_folder_keeps_the_current_results_and_all_that_users_added(gci, db, status, three_maps):
    save("cal/summaries/iph_map/00/stray.npz", "left by a kill")
    db("prune")
    assert (len(names("cal/references/iph_map")), len(names("cal/references/solar_flux"))) == (1, 3)
    assert not Path("cal/summaries/iph_map/00/stray.npz").exists()
    assert all(each["moved"]["iph_map"] is None for each in status("out")["stale"])
    assert "2 done" in gci(*PROCESS, "l1b").err


def test_prune_removes_nothing_if_a_product_cannot_be_read(db, three_maps):
    before = contents("cal")
    Path("out/wfi1_l1c.fits").write_bytes(Path("out/wfi1_l1c.fits").read_bytes()[:3000])
    assert "nothing was removed" in db("prune", "out", status=2).err
    assert contents("cal") == before


def test_prune_forgets_a_pending_input_that_is_gone(gci, db, status, done):
    gci(*PROCESS, edit(NFI, "lone_l1b.fits"), status=1)
    Path("lone_l1b.fits").unlink()
    assert "no such file any more" in db("redo", status=1).err
    assert "1 missing input, 1 of them pending" in db("prune", "out").out
    assert status()["owed"] == []


def test_a_map_in_rayleigh_is_what_was_subtracted_that_day(gci, db, done):
    product = gcicorr.read(f"out/{Path(WFI).name.replace('l1b', 'l1c')}")
    date = f"{gcicorr.Observation.of(product).middle:%Y-%m-%dT%H:%M:%S}"
    for _ in range(2):  # The second run replaces the first one's file.
        db("map", "--date", date, "--rayleigh", "--output-file=sky.fits")
    sky, (y, x) = CCDData.read("sky.fits"), np.array(product.shape) // 3
    cell = sky.wcs.world_to_array_index(product.wcs.pixel_to_world(x, y))
    assert sky.unit == "R"
    assert sky.data[cell] == pytest.approx(product.layers["IPH"][y, x] / 1e6, rel=0.02)


def test_a_map_of_one_date_can_be_written_and_once_added_serves_that_date_alone(gci, db, done):
    middle = gcicorr.Observation.of(gcicorr.read(WFI)).middle
    db("map", "--date", f"{middle:%Y-%m-%dT%H:%M:%S}", "--output-file=maps/that_day.fits")
    assert "no iph_map reference" in db("map", "--date", day_of(WFI), f"--output-file={WFI}", status=2).err
    assert "--date" in db("map", "--date=soon", "--output-file=a.fits", status=2).err
    db("add", "maps/that_day.fits")
    gci("run", "quick.yaml", WFI, "l1b/wfi2_l1b.fits", "--caldb=cal", "--output-dir=new")
    used = [
        records(f"new/wfi{number}_l1c.fits")["iph_subtract"].references["iph_map"][0] for number in (1, 2)
    ]
    assert [name.partition("@")[0] for name in used] == ["that_day.fits", "iph_map.fits"]
    fixed, fitted = (gcicorr.read(f"{folder}/wfi1_l1c.fits") for folder in ("new", "out"))
    assert np.nanmedian(fixed.layers["IPH"] / fitted.layers["IPH"]) == pytest.approx(1, abs=0.01)
