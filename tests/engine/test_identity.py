"""One exposure counts once, the newest issue wins, and what is set aside is named."""

import json
import os
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from engine.kit import NFI, WFI, contents, daily, edit, names
from engine.toy import gain, process
from hypothesis import given
from hypothesis import strategies as st

import gcicorr
from gcicorr import Observation
from gcicorr.caldb.database import Database
from gcicorr.core.errors import InputWarning
from gcicorr.instrument.identity import ExposureSet, group_by_exposure, is_same_exposure

LAST = "nfi/nfi2_l1b.fits"
NOON = datetime(2026, 3, 13, 12, tzinfo=UTC)


def exposure(seconds, length=1800.0, filter="LyaN"):
    return Observation(NOON + timedelta(seconds=seconds), "NFI", filter, length, True)


def retimed(path, target, seconds):
    start = Observation.of(gcicorr.read(path)).start + timedelta(seconds=seconds)
    return edit(path, target, DATE_OBS=f"{start:%Y-%m-%dT%H:%M:%S}")


def doubled(path):
    return edit(path, "doubled.fits", data=lambda pixels: 2 * pixels)


def written_later(path):
    """Make sure of a file's date: the clock of a file system may be coarse."""
    os.utime(path, (later := path.stat().st_mtime + 60, later))
    return path


def stored():
    with Database(Path("toy")) as database:
        return {key: frame.name for key, frame in database.frames.all().items()}


def starts(path):
    return [Observation.of(gcicorr.read(f"{path}[{index}]")).start for index in (0, -1)]


@given(st.lists(st.floats(-69.184, 69.184), min_size=1, max_size=4), st.integers(1, 5))
def test_corrected_clocks_join_an_exposure_and_back_to_back_exposures_stay_apart(shifts, count):
    images = [exposure(1800 * number + shift) for number in range(count) for shift in shifts]
    assert [len(group) for group in group_by_exposure(images, lambda each: each)] == [len(shifts)] * count
    assert len(ExposureSet(images).matching(exposure(0))) == len(shifts)


def test_another_filter_or_length_is_another_exposure():
    assert not is_same_exposure(exposure(0), exposure(0, filter="Open"))
    assert not is_same_exposure(exposure(0), exposure(60, length=60))


@pytest.mark.parametrize("copy", ["l1b/wfi1_l1b (1).fits", "more/renamed.fits"])
def test_a_copy_is_set_aside_and_named(toy, copy):
    Path("more").mkdir()
    shutil.copy(WFI, copy)
    shown = process(toy, "l1b", copy, "--steps.gain_fit.per_frame=1").err
    assert "set aside: the same exposure is in" in shown
    assert "2 done, 0 skipped (up to date), 0 failed; 1 set aside" in shown
    assert (len(names("out")), len(stored()), gain(Path("out", names("out")[0]))) == (2, 4, 15)
    assert not json.loads(toy("caldb", "status", "--json", "out").out)["missing"]


def test_run_keeps_a_copy_that_the_user_has_named_and_not_one_that_a_browser_has(toy):
    copies = [shutil.copy(WFI, name) for name in ("trial_l1b.fits", "wfi1_l1b (1).fits")]
    toy("run", "costly", WFI, *copies, "--output-dir=out")
    assert names("out") == ["trial_costly.fits", "wfi1_costly.fits"]


def test_of_two_downloads_the_later_wins_unless_it_is_broken(toy):
    first = daily(WFI)
    second = daily(doubled(WFI), folder="new").rename(first.with_name(f"{first.stem} (1).nc"))
    process(toy, first, written_later(second), "--format=fits")
    (product,) = Path("out").iterdir()
    np.testing.assert_array_equal(gcicorr.read(product).data, gcicorr.read(second).data)
    second.write_bytes(second.read_bytes()[:5000])
    process(toy, "nc", "--format=fits", status=1)
    np.testing.assert_array_equal(gcicorr.read(product).data, gcicorr.read(first).data)


@pytest.mark.parametrize("words", [("--format=fits",), ("--data-version=3.0",)], ids=["fits", "netcdf"])
def test_an_older_version_never_replaces_the_product_of_a_newer(toy, words):
    old, new = daily(doubled(WFI), version="1.9"), daily(WFI, version="1.10")
    process(toy, new, *words)
    before = contents("out")
    for command in (("process", "--pipeline=fitted.yaml"), ("run", "fitted.yaml")):
        shown = toy(*command, old, *words, "--output-dir=out", "--overwrite").err
        assert f"its product was made from the newer version {new.name}" in shown
    toy("caldb", "redo", "out", "--jobs=1")
    assert (contents("out"), list(stored().values())) == (before, [new.name])


@pytest.mark.parametrize("seconds", [5, 3600])
def test_a_day_that_is_issued_again_with_another_clock_replaces_itself(toy, seconds):
    process(toy, daily(NFI, LAST))
    (product,) = Path("out").iterdir()
    expected = [start + timedelta(seconds=seconds) for start in starts(product)]
    day = daily(retimed(NFI, "a.fits", seconds), retimed(LAST, "b.fits", seconds))
    assert "was issued again" in process(toy, day).err
    assert (starts(product), len(stored())) == (expected, 2)
    with pytest.raises(gcicorr.InputError):
        gcicorr.read(product, 2)


def test_the_fits_product_of_the_old_clock_is_shown_as_superseded(toy):
    process(toy, daily(WFI), "--format=fits")
    (old,) = names("out")
    process(toy, daily(retimed(WFI, "a.fits", 5), version="1.1"), "--format=fits")
    state = json.loads(toy("caldb", "status", "--json", "out").out)
    assert [Path(name).name for name in state["superseded"]] == [old]
    assert (state["stale"], state["missing"], len(stored())) == ([], [], 1)


def test_a_withdrawn_frame_stays_out_under_a_corrected_clock(toy):
    process(toy)
    toy("caldb", "withdraw", retimed("l1b/sky1_l1b.fits", "again_l1b.fits", 5))
    process(toy, "again_l1b.fits", WFI, "--steps.gain_fit.per_frame=1")
    assert (gain(), len(stored())) == (11 + 3, 4)


def test_an_index_names_one_image_of_a_day_in_every_command(toy):
    day = daily(NFI, LAST)
    with pytest.warns(InputWarning, match="holds 2 images, and only the first"):
        gcicorr.read(day)
    process(toy, f"{day}[1]", "--format=fits")
    (product,) = Path("out").iterdir()
    np.testing.assert_array_equal(gcicorr.read(product).data, gcicorr.read(day, 1).data)
    product.unlink()
    toy("caldb", "redo", "out", "--jobs=1")
    assert names("out") == [product.name]
    assert "there is no image 2" in process(toy, f"{day}[2]", status=1).err
    process(toy, day)
    assert toy("caldb", "withdraw", f"{day}[0]").err.count("withdrew frame") == 1


def test_the_longest_names_get_products_that_stay_apart(toy):
    stem = "\N{CJK UNIFIED IDEOGRAPH-56F3}" * 83  # Three bytes each, and a name may have 255.
    inputs = [shutil.copy(f"l1b/wfi{number}_l1b.fits", f"{stem}{number}.fits") for number in (1, 2)]
    process(toy, *inputs, "--steps.early.save_results=true")
    assert len(names("out")) == 4
    assert "0 done, 2 skipped" in process(toy, *inputs, "--steps.early.save_results=true").err
