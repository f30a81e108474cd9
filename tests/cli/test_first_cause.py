"""An error names the first cause, once, and the last line's counts add up."""

import errno
import fcntl
import os
import re
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from engine.kit import NFI, OFFSET, PROCESS, WFI, daily, edit, names, save

import gcicorr
from gcicorr.io import limits
from gcicorr.references.solar_flux import SolarFlux


def counts(shown):
    """Return the numbers of the last line up to the failures, after checking that they add up."""
    total, *parts = map(int, re.findall(r"\d+", shown.err.splitlines()[-1].partition(";")[0]))
    assert total == sum(parts)
    return tuple(parts)


@pytest.mark.slow
def test_images_beyond_the_solar_flux_fail_with_one_line_and_the_rest_are_done(gci, desk):
    series, start = SolarFlux.read(Path("reference/solar_flux.csv")), gcicorr.read(WFI).meta["DATE-OBS"]
    late = [
        edit(WFI, f"late{day}_l1b.fits", DATE_OBS=f"{start[:5]}09-0{day}T00:00:00") for day in range(1, 6)
    ]
    shown = gci(*PROCESS, "l1b", *late, status=1)
    (error,) = shown.errors
    assert (
        f"no solar flux for {start[:5]}09-01 to {start[:5]}09-05: the series runs from {series.days[0]}"
        in error
    )
    assert error.endswith("(likewise late2_l1b.fits, late3_l1b.fits, late4_l1b.fits, late5_l1b.fits)")
    assert counts(shown) == (2, 2, 0, 5)


def test_a_cause_that_every_image_meets_is_not_repeated_for_each(gci, desk):
    next(Path("cal/references/responsivity").iterdir()).write_text("rot")
    copies = [shutil.copy(WFI, f"copy{number:02d}.fits") for number in range(15)]
    shown = gci("run", "radiance", *copies, "--caldb=cal", "--jobs=1", status=1)
    assert len(shown.errors) == 4
    assert shown.errors[-1].endswith("copy12.fits and 2 more)")
    assert shown.err.endswith("0 done, 0 skipped (up to date), 15 failed\n")


@pytest.mark.slow
def test_a_failed_calibration_is_the_cause_and_no_frames_are_asked_for(gci, done):
    lines = Path("reference/responsivity.csv").read_text().splitlines(keepends=True)
    gci("caldb", "withdraw", "--caldb=cal", "responsivity.csv")
    gci(
        "caldb", "add", "--caldb=cal", save("part.csv", "".join(line for line in lines if "SrF2" not in line))
    )
    shown = gci(*PROCESS, "nfi", status=1)
    cause, consequence = shown.errors
    assert "SrF2" in cause
    assert re.search(
        r"no oob reference .*: oob_fit \S+ failed \(see above\) \(likewise nfi2_l1b.fits\)$", consequence
    )
    assert counts(shown) == (3, 0, 0, 2)
    assert shown.err.endswith("1 calibration went wrong\n")


def test_withdrawing_a_frame_of_the_only_oob_sequence_warns_and_is_named_later(gci, calibrated):
    assert (
        "no oob reference is left for NFI" in gci("caldb", "withdraw", "--caldb=cal", "nfi/caf2_l1b.fits").err
    )
    assert "it lacks CaF2" in gci("caldb", "status", "--caldb=cal").out
    for inputs in ("nfi", NFI):  # The sequence again, and a frame by itself, as on a later day.
        (error,) = gci(*PROCESS, inputs, status=1).errors
        assert re.search(r"oob_fit needs frame NFI_CaF2_\w+, which is withdrawn", error)


def test_l1c_given_to_the_default_pipeline_gets_one_line_and_no_demand_for_a_database(gci, done):
    (error,) = gci("process", "out", "--output-dir=new", status=1).errors
    assert error.endswith("l1c_refine takes L1C (likewise wfi2_l1c.fits)")


def test_withdrawing_the_only_reference_warns_and_is_named_later(gci, desk):
    assert "no psf reference is left for NFI" in gci("caldb", "withdraw", "--caldb=cal", "psf_nfi.fits").err
    assert "'gcicorr caldb restore 1'" in gci("run", "deblur", NFI, "--caldb=cal", status=2).err


@pytest.mark.parametrize("name", ["wfi1_l1c.fits", "CARRUTHERS_GCI-WFI_L1C_{day}_v1.0.nc", "nfi9_l1c.fits"])
def test_withdrawing_a_products_name_never_suggests_a_reference(gci, calibrated, name):
    start = gcicorr.Observation.of(gcicorr.read(WFI)).start
    shown = gci("caldb", "withdraw", "--caldb=cal", name.format(day=f"{start:%Y%m%d}"), status=2)
    assert "That is a product's name" in shown.err
    assert ("Did you mean its input" in shown.err) == ("nfi9" not in name)
    assert "oob" not in shown.err


UNRECOGNISED = {
    "add REFTYPE = 'psf' to": lambda: edit("reference/psf_nfi.fits", "a.fits", REFTYPE=None),
    "REFTYPE = 'psf' and CHANNEL": lambda: edit(
        "reference/psf_nfi.fits", "a.fits", REFTYPE=None, CHANNEL=None
    ),
    "Did you mean 'psf'?": lambda: edit("reference/psf_nfi.fits", "a.fits", REFTYPE="psfs"),
    "it is an exposure": lambda: WFI,
    "give exposures to": lambda: daily(WFI),
    "the file is empty": lambda: save("a.csv", ""),
    "line_center_flux": lambda: save("a.csv", "when,value\n2027-01-01,4e11\n"),
    "more than the limit": lambda: (
        os.truncate(save("a.csv", "time,line_center_flux\n"), limits.MAX_TABLE_BYTES + 1) or "a.csv"
    ),
}


@pytest.mark.parametrize("cause", UNRECOGNISED)
def test_add_says_why_a_file_is_no_reference_and_makes_no_database(gci, desk, cause):
    (error,) = gci("caldb", "add", "--caldb=new", UNRECOGNISED[cause](), status=1).errors
    assert cause in error
    assert not Path("new").exists()


def test_inspect_describes_any_image_and_the_steps_that_it_names_do_apply(gci, desk):
    sky = np.random.default_rng(0).normal(100, 3, (90, 300)).astype(np.float32)
    fits.writeto("other.fits", sky, fits.Header({"INSTRUME": "Backyard"}))
    shown = gci("inspect", "other.fits").out
    assert "300 x 90 pixels" in shown
    assert "INSTRUME = Backyard" in shown
    apply, need_more = (line.partition(": ")[2] for line in shown.splitlines()[-2:])
    assert "deblur (with --override_psf=FILE)" in apply
    assert "iph_subtract" in need_more
    assert {"star_mask", "fill_holes"} <= set(apply.split(", "))
    for step in apply.split(", "):
        psf = ["--override_psf=reference/psf_wfi.fits"] if "psf" in step else []
        gci("run", step.split()[0], "other.fits", *psf)


def test_a_product_with_no_usable_pixel_is_a_failure(gci, desk):
    save("blank.py", OFFSET.replace("self.amount", "float('nan')"))
    (error,) = gci("run", "blank.py", WFI, "--output-dir=out", status=1).errors
    assert "no usable pixel" in error
    assert names("out") == []


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_refused_lock_names_the_path_and_a_remedy(gci, desk, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    for words, place in ((("caldb", "withdraw", "1", "--caldb=cal"), "cal"), ((*PROCESS, "l1b"), "out")):
        (error,) = gci(*words, status=2).errors
        assert str(desk / place) in error
        assert "a local disk" in error


@pytest.mark.slow
def test_the_group_can_write_everything_under_umask_002(gci, desk):
    before = os.umask(0o002)
    try:
        gci("caldb", "add", "--caldb=shared", "reference")
        gci(*PROCESS, "l1b", "--caldb=shared")
    finally:
        os.umask(before)
    paths = [path for folder in ("shared", "out") for path in Path(folder).rglob("*")]
    assert not [path for path in paths if not path.stat().st_mode & stat.S_IWGRP]
