"""Files of format 1, which every later version must open. tests/data/make_format_1.py wrote them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from engine.kit import contents, records

import gcicorr
from gcicorr.caldb.catalog import ACTIVE
from gcicorr.caldb.database import Database
from gcicorr.core.frame import RADIANCE_UNIT
from gcicorr.engine.library import kind_of

KEPT = Path(__file__).parents[1] / "data" / "format-1"
PRODUCTS = {"nfi_l1b.fits": "nfi_l1c.nc", "wfi_l1b.fits": "wfi_l1c.fits"}


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(KEPT, tmp_path / "format-1"))


def references():
    with Database(Path("caldb")) as database:
        return {(e.kind, e.channel): e for e in database.catalog().entries if e.status == ACTIVE}


def assert_close(path, kept):
    """Compare with a kept product, loosely: a later method may be better."""
    assert np.nanmedian(gcicorr.read(path).data / gcicorr.read(kept).data) == pytest.approx(1, abs=0.05)


def test_the_files_are_small_and_name_no_folder_of_their_maker():
    files = contents(".")
    assert sum(map(len, files.values())) < 2_000_000
    assert not [name for name, data in files.items() if re.search(rb"/(tmp|home|work|Users|var)/", data)]


def test_the_database_verifies_and_every_reference_opens(gci):
    gci("caldb", "verify", "--caldb=caldb")
    opened = [kind_of(entry.kind).read(entry.path).kind for entry in references().values()]
    assert sorted(opened) == ["cross_cal", "iph_map", "oob", "psf", "psf", "responsivity", "solar_flux"]


@pytest.mark.parametrize(("path", "layers"), [("nfi_l1c.nc", ["IPH", "OOB"]), ("wfi_l1c.fits", ["IPH"])])
def test_a_product_opens_whole(path, layers):
    product = gcicorr.read(path)
    assert (product.unit, list(product.layers), product.meta["GCIFMT"]) == (RADIANCE_UNIT, layers, 1)
    assert (product.sigma[~product.mask] > 0).all()
    assert product.has(gcicorr.DQ.EARTH_DISK).any()
    assert gcicorr.Observation.of(product).is_science
    assert list(records(product)) == list(gcicorr.Pipeline.load("pipeline.yaml").steps)


@pytest.mark.parametrize(("frame", "product"), PRODUCTS.items())
def test_a_products_record_still_runs(gci, frame, product):
    gci("run", product, frame, "--caldb=caldb", "--output-file=again.fits")
    assert_close("again.fits", product)


def test_every_result_can_be_made_again_from_the_summaries(gci):
    results = [entry for entry in references().values() if entry.producer]
    for entry in results:
        entry.path.unlink()
    gci("caldb", "verify", "--repair", "--caldb=caldb")
    assert {entry.kind for entry in references().values() if entry.producer} == {
        "cross_cal",
        "iph_map",
        "oob",
    }
    for frame, product in PRODUCTS.items():
        gci("run", "pipeline.yaml", frame, "--caldb=caldb", "--output-file=again.fits")
        assert_close("again.fits", product)


def test_the_database_and_the_pipeline_file_serve_process(gci):
    gci("process", *PRODUCTS, "--pipeline=pipeline.yaml", "--caldb=caldb", "--output-dir=out")
    for frame, product in PRODUCTS.items():
        assert_close(Path("out", frame.replace("l1b", "l1c")), product)
