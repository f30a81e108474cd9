"""Files of each format, which every later version must open. tests/data/make_fixtures.py writes them."""

import csv
import hashlib
import io
import os
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from engine.kit import assert_same_image, contents, edit, records

import gcicorr
from gcicorr.caldb.catalog import ACTIVE
from gcicorr.caldb.database import Database
from gcicorr.caldb.schema import FORMAT
from gcicorr.core.frame import RADIANCE_UNIT
from gcicorr.engine.batch.maintenance.status import database_status
from gcicorr.engine.library import kind_of
from gcicorr.references.priors import PriorTable
from gcicorr.references.solar_flux import SolarFlux

KEPT = Path(__file__).parents[1] / "data"
PRODUCTS = {"nfi_l1b.fits": "nfi_l1c.nc", "wfi_l1b.fits": "wfi_l1c.fits"}
FITTED = {1: {"cross_cal", "iph_map", "oob"}, 2: {"cross_cal", "iph_map", "oob", "hot_pixels", "psf"}}
FITTED[3] = FITTED[2] | {"burn_in", "star_trend"}


def only_format(number):
    return pytest.mark.parametrize("version", [number], indirect=True)


@pytest.fixture(autouse=True, params=FITTED)
def version(request, tmp_path, monkeypatch):
    """Work in a copy of one format's files, and return its number."""
    monkeypatch.chdir(shutil.copytree(KEPT / f"format-{request.param}", tmp_path / "kept"))
    return request.param


def references():
    with Database(Path("caldb")) as database:
        return [entry for entry in database.catalog().entries if entry.status == ACTIVE]


def assert_close(path, kept):
    """Compare with a kept product, loosely: a later method may be better."""
    assert np.nanmedian(gcicorr.read(path).data / gcicorr.read(kept).data) == pytest.approx(1, abs=0.05)


def test_the_files_are_small_and_name_no_folder_of_their_maker():
    files = contents(".")
    assert sum(map(len, files.values())) < 2_000_000
    assert not [name for name, data in files.items() if re.search(rb"/(tmp|home|work|Users|var)/", data)]


def test_the_database_verifies_and_every_reference_opens(gci, version):
    gci("caldb", "verify", "--caldb=caldb")
    assert query("PRAGMA user_version") == [(version,)]
    opened = {kind_of(entry.kind).read(entry.path).kind for entry in references()}
    assert opened == {"psf", "responsivity", "solar_flux", *FITTED[version], *["priors"] * (version >= 3)}


@pytest.mark.parametrize(("path", "layers"), [("nfi_l1c.nc", ["IPH", "OOB"]), ("wfi_l1c.fits", ["IPH"])])
def test_a_product_opens_whole(path, layers):
    product = gcicorr.read(path)
    assert (product.unit, list(product.layers), product.meta["GCIFMT"]) == (RADIANCE_UNIT, layers, 1)
    assert (product.sigma[~product.mask] > 0).all()
    assert product.has(gcicorr.DQ.EARTH_DISK).any()
    assert gcicorr.Observation.of(product).is_science
    assert list(records(product)) == list(gcicorr.Pipeline.load("pipeline.yaml").steps)


def test_a_products_record_still_runs(gci):
    gci("run", "nfi_l1c.nc", "nfi_l1b.fits", "--caldb=caldb", "--output-file=again.fits")
    assert_close("again.fits", "nfi_l1c.nc")


def test_every_result_can_be_made_again_from_the_summaries(gci, version):
    results = [entry for entry in references() if entry.producer]
    for entry in results:
        entry.path.unlink()
    gci("caldb", "verify", "--repair", "--caldb=caldb")
    assert {entry.kind for entry in references() if entry.producer} == FITTED[version]
    gci("run", "pipeline.yaml", *PRODUCTS, "--caldb=caldb", "--output-dir=out")
    for frame, product in PRODUCTS.items():
        assert_close(Path("out", frame.replace("l1b", "l1c")), product)


def query(sql, *values):
    with closing(sqlite3.connect("caldb/index.sqlite")) as index, index:
        return index.execute(sql, values).fetchall()


def test_reading_leaves_the_database_as_it_is_even_if_it_is_read_only(gci, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode, **_: "caldb" not in str(path))
    before = contents("caldb")
    for action in (["list"], ["list", "--frames"], ["status", "."], ["verify"], ["prune", "--dry-run"]):
        gci("caldb", *action, "--caldb=caldb")
    gci("run", "pipeline.yaml", "wfi_l1b.fits", "--caldb=caldb", "--output-dir=out")
    assert "read-only" in gci("caldb", "prune", "--caldb=caldb", status=2).err
    assert contents("caldb") == before


def test_a_new_day_migrates_it_if_need_be_and_every_old_frame_still_counts(gci, version):
    kept = "SELECT * FROM summary WHERE key NOT LIKE 'memo %'"
    summaries, frames = query(kept), query("SELECT * FROM frame")
    start = gcicorr.read("wfi_l1b.fits").meta["DATE-OBS"]
    new = edit("wfi_l1b.fits", "new_l1b.fits", DATE_OBS=f"{start[:11]}23:00:00")
    gci("process", new, "nfi_l1b.fits", "--pipeline=pipeline.yaml", "--caldb=caldb", "--output-dir=out")
    assert_close("out/nfi_l1c.fits", "nfi_l1c.nc")
    assert query("PRAGMA user_version") == [(FORMAT,)]
    given_again = gcicorr.Observation.of(gcicorr.read("nfi_l1b.fits")).key
    assert {row for row in summaries if row[1] != given_again} < set(query(kept))
    assert {row for row in frames if row[0] != given_again} < set(query("SELECT * FROM frame"))
    made = {each.kind: each.frames for each in database_status("caldb").references}
    # From format 2 on, the coarse long-pass frames give negative oxygen, so those two are set aside.
    assert (made["iph_map"], made["oob"]) == (3, 5 if version == 1 else 3)
    gci("caldb", "prune", ".", "--caldb=caldb")
    gci("run", "wfi_l1c.fits", "wfi_l1b.fits", "--caldb=caldb", "--output-file=again.fits")
    assert_close("again.fits", "wfi_l1c.fits")


@only_format(2)
def test_a_compressed_product_opens_whole():
    small, exact = gcicorr.read("nfi_compressed.fits"), gcicorr.read("nfi_l1c.nc")
    assert small.meta["GCIFMT"] == 2
    assert_same_image(small, exact, sigmas=0.3)


@only_format(2)
def test_what_is_pending_and_the_settings_for_redo_are_kept(gci):
    assert [each.input.name for each in database_status("caldb").owed] == ["owed_l1b.fits"]
    gci("caldb", "prune", ".", "--caldb=caldb")
    shutil.copy("wfi_l1c.fits", "../before.fits")
    series = SolarFlux.read(next(Path("caldb/references/solar_flux").iterdir()))
    SolarFlux(series.times, 1.01 * series.flux).write(Path("../revised.csv"))
    gci("caldb", "add", "../revised.csv", "--caldb=caldb")
    assert "1 done" in gci("caldb", "redo", "wfi_l1c.fits", "--caldb=caldb", "--jobs=1").err
    assert_close("wfi_l1c.fits", "../before.fits")
    status = database_status("caldb", ["wfi_l1c.fits"])
    assert (status.outdated, status.stale) == ([], [])


@only_format(3)
def test_a_priors_file_keeps_every_name_and_value():
    with open("priors.csv", newline="") as file:
        written = {row["prior"]: float(row["value"]) for row in csv.DictReader(file)}
    assert PriorTable.read(Path("priors.csv")).values == written


@only_format(3)
def test_the_products_of_an_earlier_version_are_stale_and_keep_their_stars_and_errors():
    (stale,) = database_status("caldb", ["wfi_l1c.fits"]).stale
    assert stale.made_with == "gcicorr 0.3.0"
    for path in PRODUCTS.values():
        product = gcicorr.read(path)
        assert "STARS" in product.tables
        assert product.verdict.quality == "caution"
        assert product.budget.size("responsivity") > 0


@only_format(1)
def test_two_processes_that_opened_the_old_format_both_write():
    with Database(Path("caldb")) as first, Database(Path("caldb")) as second:
        first.frames.set_left_out("one", "all", {"a": "cause"})
        second.frames.set_left_out("two", "all", {"b": "cause"})
        assert [row.key for row in first.frames.left_out()] == ["a", "b"]


@only_format(1)
def test_repair_mends_what_numpy_2_0_broke_and_loses_no_frame(gci):
    whole = {}
    for (path,) in query("SELECT path FROM summary"):
        with np.load(Path("caldb", path)) as arrays:
            whole[path] = dict(arrays)
        np.savez(buffer := io.BytesIO(), placeholderr=False, **whole[path])
        # The names have one length, and the checksums of a zip file leave its names out.
        Path("caldb", path).write_bytes(broken := buffer.getvalue().replace(b"placeholderr", b"allow_pickle"))
        query("UPDATE summary SET sha256 = ? WHERE path = ?", hashlib.sha256(broken).hexdigest(), path)
    before = {
        (name, key): whole[path] for name, key, path in query("SELECT calibration, key, path FROM summary")
    }
    shown = gci("caldb", "verify", "--caldb=caldb", status=1)
    assert shown.err.count("NumPy 2.0") == len(whole)
    gci("caldb", "verify", "--repair", "--caldb=caldb")
    assert "intact" in gci("caldb", "verify", "--caldb=caldb").out
    after = query("SELECT calibration, key, path FROM summary WHERE key NOT LIKE 'memo %'")
    assert len(after) == sum(not key.startswith("memo") for _, key in before)
    for name, key, path in after:
        with np.load(Path("caldb", path)) as arrays:
            np.testing.assert_equal(dict(arrays), before[name, key])
