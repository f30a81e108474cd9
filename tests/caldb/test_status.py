"""``caldb status`` calls a product current only if it is, and ``redo`` ends where one run would."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from engine.kit import WFI, contents, edit, names, records, save
from engine.toy import PLUGIN, STEPS, calls, gain, process
from scipy.ndimage import gaussian_filter

import gcicorr
from gcicorr.engine.batch.maintenance import changes
from gcicorr.engine.batch.processing.producer import Producer
from gcicorr.references.psf import Psf

BY_FRAME = "--steps.gain_fit.per_frame=1"
"""With it the fitted gain is the supplied one, plus 1, plus the number of frames."""


def status(toy, *folders):
    return json.loads(toy("caldb", "status", "--json", *(folders or ["out"])).out)


def to_do(toy):
    """Return how many entries ``status`` has of each kind of unfinished work."""
    state = status(toy)
    return {key: len(state[key]) for key in ("owed", "outdated", "stale", "missing") if state[key]}


def redo(toy, **options):
    return toy("caldb", "redo", "out", "--jobs=1", **options)


def press_ctrl_c(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("earlier", "change", "expected"),
    [
        ((), ("add", "higher.txt"), 25),
        ((), ("withdraw", "sky1_l1b.fits"), 14),
        (("withdraw", "sky1_l1b.fits"), ("restore", "sky1_l1b.fits"), 15),
    ],
    ids=["add", "withdraw", "restore"],
)
def test_ctrl_c_between_a_change_and_its_fits_shows(toy, monkeypatch, earlier, change, expected):
    save("toy.py", PLUGIN.replace("        assert all(", "        all("))
    save("higher.txt", "gain 20")
    process(toy, "l1b", BY_FRAME)
    if earlier:
        toy("caldb", *earlier)
        redo(toy)
    assert not to_do(toy)
    assert gain() != expected
    with monkeypatch.context() as patch:
        patch.setattr(changes, "refresh", press_ctrl_c)
        toy("caldb", *change, status=130)
    assert to_do(toy).keys() == {"outdated", "stale"}
    assert "Current products: 0 of 2" in toy("caldb", "status", "out").out
    assert "out of date" in toy("run", "fitted.yaml", WFI, "--output-dir=aside").err
    redo(toy)
    assert (gain(), to_do(toy)) == (expected, {})


def test_day_by_day_and_then_redo_equals_one_run(toy):
    for path in sorted(Path("l1b").iterdir()):
        process(toy, path, BY_FRAME)
    assert [each["calibration"] for each in status(toy)["outdated"]] == ["level_fit"]
    redo(toy)
    assert (calls("gain_fit"), calls("level_fit")) == (0, 3)  # The last frame's summary was current.
    assert not to_do(toy)
    daily = contents("out"), {path.read_text() for path in Path("toy/references/level").iterdir()}
    toy("caldb", "add", "gain.txt", caldb="once")
    process(toy, "l1b", BY_FRAME, "--output-dir=out", "--overwrite", caldb="once")
    assert contents("out") == daily[0]
    assert next(Path("once/references/level").iterdir()).read_text() in daily[1]


def test_outdated_summaries_whose_inputs_are_gone_are_named(toy):
    process(toy, WFI, BY_FRAME)
    process(toy, "l1b/wfi2_l1b.fits", BY_FRAME)
    Path(WFI).unlink()
    assert any("their inputs are gone" in warning for warning in status(toy)["warnings"])


@pytest.mark.parametrize(("format", "whole_folder"), [("fits", True), ("netcdf", False)])
def test_a_deleted_product_is_made_again(toy, format, whole_folder):
    process(toy, "l1b", "--format", format)
    before, first = contents("out"), Path("out", names("out")[0])
    shutil.rmtree("out") if whole_folder else first.unlink()
    assert Path(status(toy)["missing"][0]["product"]).name == first.name
    redo(toy)
    assert (contents("out"), to_do(toy)) == (before, {})


def test_redo_repeats_the_time_stamp_that_process_was_given(toy):
    with fits.open(WFI, "update") as hdus:  # A file that says what its time is overrules the option.
        header = hdus[0].header
        header.comments["DATE-OBS"] = ""
        for key in (f"{stem}-{moment}" for stem in ("DATE", "MJD") for moment in ("BEG", "AVG", "END")):
            header.remove(key, ignore_missing=True)
    process(toy, WFI, "--time-stamp=middle")
    made, given = (gcicorr.Observation.of(gcicorr.read(path)) for path in ("out/wfi1_l1c.fits", WFI))
    assert made.middle == given.start
    before = contents("out")
    shutil.rmtree("out")
    redo(toy)
    assert (contents("out"), to_do(toy)) == (before, {})


def test_a_replaced_input_is_pending_and_a_mere_copy_is_not(toy):
    process(toy)
    Path(WFI).write_bytes(Path(WFI).read_bytes())
    assert not to_do(toy)
    edit(WFI, data=lambda pixels: 2 * pixels)
    assert to_do(toy) == {"owed": 1, "stale": 1}
    redo(toy)
    np.testing.assert_array_equal(gcicorr.read("out/wfi1_l1c.fits").data, gcicorr.read(WFI).data)
    assert not to_do(toy)


def test_a_stopped_change_of_settings_is_pending(toy, monkeypatch):
    process(toy)
    with monkeypatch.context() as patch:
        patch.setattr(Producer, "make", press_ctrl_c)
        process(toy, "l1b", "--steps.costly.skip=true", status=130)
    assert to_do(toy)["owed"] == 4
    redo(toy)
    assert records("out/wfi1_l1c.fits")["costly"].status == "skipped"
    assert not to_do(toy)


def test_changed_priors_make_the_products_that_take_them_stale(toy):
    save(
        "toy.py", PLUGIN.replace('name = "costly"', 'name = "costly"\n    optional_references = ("priors",)')
    )
    save("plain.yaml", STEPS)
    process(toy, pipeline="plain.yaml")
    for number, (value, expected) in enumerate([("0.3", 2), ("0.30", 0), ("0.3001", 2)]):
        toy("caldb", "add", save(f"priors{number}.csv", f"prior,value\nbudget.unmeasured_pointing,{value}\n"))
        assert [list(each["moved"]) for each in status(toy)["stale"]] == [["priors"]] * expected
        assert f"{expected} done" in redo(toy).err


def test_the_last_line_counts_what_calibrations_left_out_even_on_a_rerun(toy):
    assert "gain_fit: frame WFI_LyaN_" in process(toy).err
    assert "2 frames left out of calibrations" in process(toy).err.splitlines()[-1]


def test_psf_fit_starts_from_an_overriding_psf(gci, desk):
    supplied = Psf.read(Path("reference/psf_wfi.fits"))
    wider = gaussian_filter(supplied.kernel, 0.7)
    edit("reference/psf_wfi.fits", "pinned.fits", data=lambda _: wider, PINNED=True)
    gci("run", "psf_fit", WFI, "--caldb=cal", "--override_psf=pinned.fits", "--output-file=fitted.fits")
    np.testing.assert_allclose(Psf.read(Path("fitted.fits")).kernel, wider / wider.sum(), atol=1e-6)


def test_overriding_a_result_that_the_calibration_never_reads_is_refused(gci, desk):
    shown = gci("run", "iph_map", "l1b", "--caldb=cal", "--override_iph_map", WFI, status=2)
    assert "drop --override_iph_map" in shown.err
