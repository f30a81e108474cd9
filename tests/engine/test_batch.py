"""Batches: the same products by every route, and no work done twice."""

import gzip
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from engine.kit import NFI, PROCESS, WFI, assert_same_image, contents, edit, names, records, save
from engine.toy import calls, gain, process

import gcicorr
from gcicorr import Pipeline
from gcicorr.engine.calibration import pack, unpack
from gcicorr.engine.plugins.registry import registry

RUN = ("run", "quick.yaml", "--caldb=cal")


def batch(inputs="l1b", tolerance=1e-3, **settings):
    """Process, and return the names of the products written and the kinds of the references made."""
    pipeline = Pipeline.load("quick.yaml").with_settings(**settings)
    tally = gcicorr.process(inputs, caldb="cal", output_dir="out", pipeline=pipeline, tolerance=tolerance)
    assert not tally.failed
    return sorted(path.name[:4] for path in tally.done), [path.parent.name for path in tally.references]


def test_process_writes_l1c_for_nadir_science_frames_alone(calibrated):
    assert names("out") == [f"{stem}_l1c.fits" for stem in ("nfi1", "nfi2", "wfi1", "wfi2")]
    header, record = fits.getheader("out/nfi1_l1c.fits"), records("out/nfi1_l1c.fits")
    assert (header["GCIVERS"], header["GCIPIPE"], header["GCIINPUT"]) == (
        gcicorr.__version__,
        "quick",
        Path(NFI).name,
    )
    assert record["star_mask"].parameters == gcicorr.steps.StarMaskStep().parameters
    used = {kind for one in record.values() for kind in one.references}
    fitted = {"hot_pixels", "psf", "cross_cal", "burn_in", "iph_map", "oob"}
    assert used == fitted | {"responsivity", "solar_flux"}


def test_run_gives_the_bytes_that_process_does(gci, calibrated):
    gci(*RUN, NFI, "nfi/nfi2_l1b.fits", WFI, "l1b/wfi2_l1b.fits", "--output-dir=again")
    assert contents("again") == contents("out")


@pytest.mark.parametrize(("format", "sigmas"), [("fits", 0), ("netcdf", 1e-3)])
@pytest.mark.slow
def test_the_steps_one_by_one_through_files_give_the_pipelines_result(gci, calibrated, format, sigmas):
    path = NFI
    for step in Pipeline.load().steps:
        gci("run", step, path, "--caldb=cal", "--output-dir", step, "--format", format)
        (path,) = Path(step).iterdir()
    assert path.name.endswith("nfi1_radiance.fits" if format == "fits" else "_v1.0_radiance.nc")
    assert_same_image(path, "out/nfi1_l1c.fits", sigmas)
    assert records(path) == records("out/nfi1_l1c.fits")


@pytest.mark.slow
def test_the_calibrations_one_by_one_give_the_database_that_process_makes(gci, desk, desks):
    for name in Pipeline.load().calibrations:
        quick = ["--resolution=3", "--knot-spacing=15"] if name == "iph_map" else []
        gci("run", name, "l1b", "nfi", "--caldb=cal", *quick)
    assert contents("cal/references") == contents(desks / "calibrated/cal/references")


@pytest.mark.slow
def test_the_order_and_repeats_of_the_inputs_do_not_matter(gci, desk, clean):
    gci(*PROCESS, *sorted(Path("l1b").iterdir(), reverse=True), desk / WFI, "l1b")
    assert contents("out") == clean


@pytest.mark.slow
def test_frames_given_in_instalments_end_in_the_same_products(gci, desk, desks):
    gci(*PROCESS, "l1b/wfi2_l1b.fits")
    assert "no L1C to write" in gci(*PROCESS, "l1b/sky2_l1b.fits", "l1b/sky1_l1b.fits").err
    gci(*PROCESS, WFI)
    gci(*PROCESS, "l1b", "--tolerance=0")
    for name in names("out"):
        assert_same_image(Path("out", name), desks / "done/out" / name)


def test_a_rerun_touches_nothing(done):
    before = {path: path.stat().st_mtime_ns for path in (*Path("out").iterdir(), Path("cal/index.sqlite"))}
    assert batch() == ([], [])
    assert {path: path.stat().st_mtime_ns for path in before} == before


@pytest.mark.slow
def test_a_rerun_redoes_what_a_parameter_affects(calibrated):
    assert batch(["l1b", "nfi"], steps={"oob_fit": {"max_drift": 0.5}}) == ([], ["oob"])
    assert batch(["l1b", "nfi"], steps={"oob_fit": {"outer": 1.6}}) == (["nfi1", "nfi2"], ["oob"])
    changes = {"oob_fit": {"outer": 1.6}, "deblur": {"noise_gain": 1.5}}
    assert batch(steps=changes) == (["wfi1", "wfi2"], [])


def test_a_rerun_redoes_what_an_input_affects(gci, done):
    inputs = (WFI, "l1b/wfi2_l1b.fits", "--output-dir=out")
    edit(WFI, data=lambda pixels: pixels * 1.01)
    assert "wrote " + str(done / "out/wfi1_l1c.fits\n1 done, 1 skipped") in gci(*RUN, *inputs).err
    products, references = batch(tolerance=0)
    assert products == ["wfi1", "wfi2"]
    assert "iph_map" in references


def test_a_rerun_redoes_what_a_reference_affects(gci, calibrated):
    gci("caldb", "add", "--caldb=cal", edit("reference/psf_nfi.fits", data=lambda psf: psf**1.01))
    shown = gci(*RUN, NFI, WFI, "--output-dir=out")
    assert "nfi1_l1c.fits\n1 done, 1 skipped" in shown.err


def test_a_rerun_notices_another_object_as_a_reference(done):
    batch(override_solar_flux=4e11)
    assert batch(override_solar_flux=4e11) == ([], [])
    assert batch(override_solar_flux=5e11) == (["wfi1", "wfi2"], ["iph_map", "star_trend"])


def test_a_step_that_was_skipped_earlier_counts_with_its_references(gci, desk):
    gci("run", "deblur", WFI, "--skip")
    gci("run", "deblur", "wfi1_deblur.fits", "--caldb=cal", "--output-dir=sharp")
    gci("caldb", "add", "--caldb=cal", edit("reference/psf_wfi.fits", data=lambda psf: psf**1.2))
    assert "1 done" in gci("run", "deblur", "wfi1_deblur.fits", "--caldb=cal", "--output-dir=sharp").err


def test_a_lost_product_is_made_again_and_overwrite_redoes_all(gci, done, clean):
    Path("out/wfi2_l1c.fits").unlink()
    assert batch() == (["wfi2"], [])
    assert "2 done, 0 skipped" in gci(*PROCESS, "l1b", "--overwrite").err
    assert contents("out") == clean


@pytest.mark.slow
def test_intermediates_are_saved_and_kept_up_to_date(gci, desk, clean):
    words = (*PROCESS, "l1b", "--steps.star_mask.save_results", "--steps.deblur.save-results=true")
    gci(*words)
    assert len(names("out")) == 6
    assert list(records("out/wfi1_deblur.fits"))[-1] == "deblur"
    assert clean.items() <= contents("out").items()
    assert "0 done, 2 skipped" in gci(*words).err
    Path("out/wfi2_star_mask.fits").unlink()
    assert "1 done, 1 skipped" in gci(*words).err


@pytest.mark.parametrize(
    "words",
    [
        (*PROCESS[:-2], "--steps.deblur.save_results=true"),
        (*RUN, "--suffix=mine"),
        ("run", "star_mask", "--suffix=masked"),
        ("run", "star_mask", "--format=netcdf"),
    ],
    ids=["process", "pipeline", "step", "netcdf"],
)
def test_the_output_folder_can_be_the_input_folder(gci, done, words):
    inputs = contents("l1b")
    gci(*words, "l1b", "--output-dir=l1b")
    after = contents("l1b")
    assert "0 done" in gci(*words, "l1b", "--output-dir", done / "nfi/../l1b").err
    assert contents("l1b") == after
    assert inputs.items() < after.items()


def test_a_foreign_file_needs_overwrite_and_stops_the_batch_before_any_work(toy):
    save("out/wfi2_l1c.fits", "my notes")
    assert "wfi2_l1c.fits: gcicorr did not write this file" in process(toy, status=2).err
    assert contents("out") == {"wfi2_l1c.fits": b"my notes"}
    assert not Path("toy/summaries").exists()
    process(toy, "l1b", "--overwrite")
    assert [gain(Path("out", name)) for name in names("out")] == [11, 11]


@pytest.mark.parametrize("option", ["--output-file", "--log-file", "--save-parameters"])
def test_an_input_is_never_overwritten(gci, desk, option):
    before = contents("l1b")
    Path("alias.fits").symlink_to(WFI)
    shown = gci("run", "star_mask", WFI, option, "alias.fits", "--overwrite", status=2)
    assert "inputs are never overwritten" in shown.err
    assert contents("l1b") == before


def test_an_unreadable_input_is_never_overwritten_either(gci, desk):
    cut = save("wfi1_star_mask.fits", "cut short")
    gci("run", "star_mask", WFI, cut, "--overwrite", status=2)
    assert cut.read_text() == "cut short"


def test_two_images_never_share_a_product(gci, desk):
    other = edit(WFI, "other/wfi1_l1b.fits", data=np.fliplr)
    assert "would both be written to" in gci("run", "star_mask", WFI, other, status=2).err
    assert (
        "would both be written to" in gci("run", "star_mask", "l1b", "--output-file=one.fits", status=2).err
    )


def test_copies_of_a_frame_count_once(toy):
    Path(f"{WFI}.gz").write_bytes(gzip.compress(Path(WFI).read_bytes()))
    shutil.copytree("l1b", "backup")
    assert "it counts once" in process(toy, "l1b", "backup", "--steps.gain_fit.per_frame=1").err
    assert (names("out"), calls("gain_fit"), gain()) == (["wfi1_l1c.fits", "wfi2_l1c.fits"], 4, 11 + 4)


def test_progress_reaches_the_total_of_every_stage(toy):
    last = {}
    registry().load_file(Path("toy.py"))
    try:
        gcicorr.process(
            "l1b",
            caldb="toy",
            output_dir="out",
            pipeline="fitted.yaml",
            progress=lambda stage, *counts: last.update({stage: counts}),
        )
    finally:
        registry().use_files([])
    assert last == {
        "Reading headers": (4, 4),
        "Summarizing frames": (4, 4),
        "Fitting gain_fit": (1, 1),
        "Fitting level_fit": (1, 1),
        "Correcting images": (2, 2),
    }


@pytest.mark.parametrize("format", ["fits", "netcdf"])
def test_compressed_products_are_smaller_and_never_pass_for_exact_ones(gci, done, format):
    words = (*RUN, WFI, "--format", format, "--output-dir=new")
    gci(*words)
    ((name, exact),) = contents("new").items()
    assert "1 done" in gci(*words, "--compress").err
    assert len(contents("new")[name]) < 0.7 * len(exact)
    assert_same_image(Path("new", name), "out/wfi1_l1c.fits", sigmas=0.2)
    assert "1 skipped" in gci(*words, "--compress").err
    assert "1 done" in gci(*words).err


def test_a_daily_file_takes_the_version_given_and_the_day_of_the_tt_clock(gci, desk):
    late = edit(WFI, "late_l1b.fits", DATE_OBS="2027-04-05T23:59:30")
    words = ("run", "star_mask", "--format=netcdf", "--data-version=1.3", "--output-dir=new")
    old, new = (f"CARRUTHERS_GCI-WFI_L1B_2027040{day}_v1.3_star_mask.nc" for day in (5, 6))
    gci(*words, WFI, late, "--output-file", old)  # Where version 0.1.0 put both.
    gci(*words, WFI, late, "--overwrite")
    assert names("new") == [old, new]
    assert gci("inspect", "new").out.count("23:59:30") == 1


def test_a_summary_comes_back_with_its_types_and_shapes_and_can_be_changed():
    summary = {
        "fortran": np.asfortranarray(np.arange(6, dtype=">f4").reshape(2, 3)),
        "scalar": np.array(True),
        "empty": np.zeros((0, 3), np.int16),
        "text": np.array(["NFI", ""]),
        "records": np.ones(2, [("x", "f8"), ("\N{GREEK SMALL LETTER SIGMA}", "i1")]),
    }
    with warnings.catch_warnings(action="ignore"):  # NumPy remarks on the format that the sigma needs.
        found = unpack(pack(summary))
    assert list(found) == list(summary)
    for name, array in found.items():
        np.testing.assert_array_equal(array, summary[name], strict=True)
        assert array.flags.writeable
