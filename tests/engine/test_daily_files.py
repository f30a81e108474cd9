"""The mission's daily netCDF files, through whole batches."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
from engine.kit import NFI, PROCESS, SEQUENCE, WFI, assert_same_image, contents, daily, edit, names

import gcicorr
from gcicorr.caldb.database import Database

RUN = ("run", "quick.yaml", "--caldb=cal", "--output-dir=new")
LAST = "nfi/nfi2_l1b.fits"


def only(folder):
    (path,) = Path(folder).iterdir()
    return path


def images(path):
    with netCDF4.Dataset(path) as dataset:
        return dataset["images"][:].filled(np.nan)


def stored_frames():
    with Database(Path("cal")) as database:
        return sorted(frame.name for frame in database.frames.all().values())


@pytest.mark.parametrize("release", [1, 2])
@pytest.mark.slow
def test_a_day_gives_the_l1c_of_its_fits_twins(gci, desk, desks, release):
    day = daily(*(f"nfi/{name}_l1b.fits" for name in reversed(SEQUENCE)), version="1.3", release=release)
    gci(*PROCESS, "l1b", day)
    product = Path("out", day.name.replace("L1B-SCI", "L1C"))
    assert names("out") == [product.name, "wfi1_l1c.fits", "wfi2_l1c.fits"]
    twins = [gcicorr.read(desks / f"calibrated/out/nfi{number}_l1c.fits") for number in (1, 2)]
    np.testing.assert_allclose(images(product), [twin.data / 1e6 for twin in twins], rtol=1e-3, atol=1)
    assert_same_image(gcicorr.read(product, 1), twins[1], sigmas=0.01)
    assert "0 done, 4 skipped" in gci(*PROCESS, "l1b", day).err


@pytest.mark.parametrize("command", [RUN, (*PROCESS, "--output-dir=new")], ids=["run", "process"])
@pytest.mark.slow
def test_either_format_converts_to_the_other(gci, done, command):
    gci(*command, WFI, "--format=netcdf")
    assert_same_image(only("new"), "out/wfi1_l1c.fits", sigmas=1e-3)
    only("new").unlink()
    gci(*command, daily(WFI), "--format=FITS")
    assert only("new").match("CARRUTHERS_GCI-WFI_*T*_l1c.fits")
    assert_same_image(only("new"), "out/wfi1_l1c.fits", sigmas=0.01)


@pytest.mark.slow
def test_a_fits_file_and_its_netcdf_twin_count_once(gci, desk, clean):
    gci(*PROCESS, "l1b", daily(WFI), daily("l1b/sky1_l1b.fits", level="L1B-STR"))
    assert stored_frames() == names("l1b")
    assert contents("out") == clean


@pytest.mark.slow
def test_a_daily_file_gains_frames_and_loses_none(gci, calibrated):
    gci(*RUN, NFI, LAST, "--format=netcdf", "--output-dir=whole")
    gci(*RUN, LAST, "--format=netcdf")
    gci(*RUN, NFI, "--format=netcdf")
    np.testing.assert_array_equal(images(only("new")), images(only("whole")))
    assert "0 done, 2 skipped" in gci(*RUN, NFI, LAST, "--format=netcdf").err
    gci(*RUN, NFI, "--format=netcdf", "--overwrite", "--steps.radiance.mask_disk=false")
    first, last = images(only("new"))
    assert np.isfinite(first).sum() > np.isfinite(last).sum()
    np.testing.assert_array_equal(last, images(only("whole"))[1])


def test_the_name_says_l1c_whatever_the_suffix(gci, done):
    gci(*RUN, daily(WFI, version="2.1"), "--suffix=trial")
    assert only("new").match("CARRUTHERS_GCI-WFI_L1C_*_v2.1_trial.nc")


def test_the_newest_version_of_a_day_is_used(gci, done):
    old, new = daily(edit(WFI, "old.fits", data=np.fliplr), version="1.9"), daily(WFI, version="1.10")
    assert f"{old}: left out, since {new.name} is a newer version" in gci(*RUN, "nc").err
    assert only("new").name.endswith("_v1.10.nc")
    assert_same_image(only("new"), "out/wfi1_l1c.fits", sigmas=0.01)


@pytest.mark.parametrize("order", [1, -1], ids=["old first", "new first"])
@pytest.mark.slow
def test_calibrations_keep_only_the_newest_version_across_runs(gci, desk, order):
    start = gcicorr.read(WFI).meta["DATE-OBS"]
    old, new = daily(edit(WFI, "old.fits", DATE_OBS=start[:17] + "07")), daily(WFI, version="1.1")
    for path in [old, new][::order]:
        gci(*PROCESS, path)
    assert stored_frames() == [new.name]


def test_a_spoiled_frame_leaves_the_calibrations_and_still_gets_its_product(gci, done):
    day = daily(edit(WFI, FLSEP=1))
    assert "flagged as spoiled (particle storm)" in gci(*PROCESS, day, "--output-dir=new").err
    assert stored_frames() == ["sky1_l1b.fits", "sky2_l1b.fits", "wfi2_l1b.fits"]
    with netCDF4.Dataset(only("new")) as dataset:
        assert dataset["flag_sep_storm"][:].tolist() == [1]


@pytest.mark.parametrize(
    "command", [RUN, PROCESS, ("run", "deblur", "--caldb=cal")], ids=["run", "process", "step"]
)
def test_l1a_and_l1c_are_refused_with_the_reason(gci, done, command):
    raw, official = daily(WFI, level="L1A-SCI"), daily("out/wfi1_l1c.fits", level="L1C")
    errors = gci(*command, raw, official, "out/wfi2_l1c.fits", status=1).errors
    assert [("it is L1A" in line, "already L1C" in line) for line in errors] == [(1, 0), (0, 1)]
    assert errors[1].endswith("(likewise wfi2_l1c.fits)")


def test_an_official_l1c_file_is_not_replaced_unasked(gci, done):
    official = daily("out/wfi1_l1c.fits", level="L1C", folder="new")
    before = official.read_bytes()
    assert "gcicorr did not write this file" in gci(*RUN, daily(WFI), status=2).err
    assert official.read_bytes() == before


def test_a_bad_quaternion_fails_one_image_of_a_day(gci, calibrated):
    day = daily(NFI, LAST)
    with netCDF4.Dataset(day, "a") as dataset:
        dataset["spacecraft_attitude"][0] = 0
    (error,) = gci(*RUN, day, status=1).errors
    assert f"{day}[0]: " in error
    assert error.count(day.name) == 1
    assert "spacecraft_attitude" in error
    assert_same_image(only("new"), "out/nfi2_l1c.fits", sigmas=0.01)
    assert len(images(only("new"))) == 1
