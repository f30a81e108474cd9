"""Bad input gets one line with file and cause, the batch goes on, and the exit status is 1."""

import os
import re
import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from engine.kit import NFI, PROCESS, WFI, assert_same_image, contents, daily, edit, names, records, save
from engine.toy import gain, process

import gcicorr
from gcicorr.instrument.keywords import POSITION_KEYS

BAD = "bad_l1b.fits"


def later(path, **interval):
    start = gcicorr.Observation.of(gcicorr.read(path)).start + timedelta(**interval)
    return f"{start:%Y-%m-%dT%H:%M:%S}"


def spoil(**changes):
    """Write a copy of a frame as another exposure, with a fault."""
    return edit(WFI, BAD, **{"DATE_OBS": later(WFI, hours=2), **changes})


def cut(path, target, size):
    Path(target).write_bytes(Path(path).read_bytes()[:size])
    return Path(target)


def huge():
    header = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": 10**6, "NAXIS2": 10**6})
    return save(BAD, header.tostring())


def folder():
    Path("empty").mkdir()
    return Path("empty")


FAULTS = {
    "truncated": (lambda: cut(WFI, BAD, 20_000), "truncated"),
    "truncated header": (lambda: cut(WFI, BAD, 1000), "truncated"),
    "truncated netCDF": (lambda: cut(daily(WFI), "bad.nc", 20_000), "truncated"),
    "empty file": (lambda: save(BAD, ""), "empty"),
    "not an image": (lambda: Path("quick.yaml"), "not an image file"),
    "a reference": (lambda: Path("reference/psf_wfi.fits"), "it is a psf reference"),
    "no file": (lambda: Path(BAD), "no such file"),
    "empty folder": (folder, "holds no FITS or netCDF file"),
    "too large": (huge, "above the limit"),
    "no channel": (lambda: spoil(CHANNEL=None), "CHANNEL"),
    "no date": (lambda: spoil(DATE_OBS=None), "DATE-OBS"),
    "no position": (lambda: spoil(GCRSY_SC=None), "GCRSY_SC"),
    "no WCS": (lambda: spoil(CTYPE1=None, CTYPE2=None), "WCS"),
    "unknown filter": (lambda: spoil(FILTER="Halpha"), "Halpha"),
    "zero exposure": (lambda: spoil(EXPTIME=0), "EXPTIME"),
    "metres": (lambda: spoil(**{key: fits.getval(WFI, key) * 1000 for key in POSITION_KEYS}), "metres"),
    "all zero": (lambda: spoil(data=np.zeros_like), "the image is empty"),
    "all NaN": (lambda: spoil(data=lambda pixels: pixels * np.nan), "the image is empty"),
    "saturated": (lambda: spoil(data=lambda pixels: np.minimum(pixels, np.median(pixels))), "saturated"),
    "blocked": (lambda: spoil(FILTER="Blocked"), "Blocked filter"),
    "wrong unit": (lambda: spoil(BUNIT="K"), "not in DN"),
    "damaged record": (lambda: spoil(GCINSTEP=2), "the record of its steps"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_input_gets_one_line_and_changes_no_product(gci, done, clean, fault):
    make, cause = FAULTS[fault]
    path = make()
    shown = gci(*PROCESS, "l1b", path, status=1)
    (error,) = shown.errors
    assert error.count(path.name) == 1
    assert cause in error.partition(path.name)[2]
    # The list of hot pixels may be made again: it takes an image in any unit, before a step refuses that.
    assert "0 done, 2 skipped (up to date), 1 failed" in shown.err.splitlines()[-1]
    assert contents("out") == clean


def test_a_psf_for_the_wrong_channel_fails_only_that_channel(gci, desk):
    shown = gci(
        "run", "deblur", NFI, WFI, "--override_psf=reference/psf_nfi.fits", "--output-dir=out", status=1
    )
    assert re.search(r"wfi1_l1b.fits: .*psf_nfi.fits is a psf for NFI, and the image is WFI", *shown.errors)
    assert names("out") == ["nfi1_deblur.fits"]


def test_a_reference_that_only_some_images_lack_fails_only_those(gci, done):
    (error,) = gci(*PROCESS, "l1b", NFI, status=1).errors
    assert "nfi1_l1b.fits: no oob reference for NFI/LyaN" in error
    assert names("out") == ["wfi1_l1c.fits", "wfi2_l1c.fits"]


@pytest.mark.slow
def test_an_incomplete_oob_sequence_is_named_and_can_be_completed(gci, done):
    shutil.move("nfi/caf2_l1b.fits", ".")
    shown = gci(*PROCESS, "nfi", status=1)
    assert "srf2_l1b.fits: incomplete OOB sequence: it lacks CaF2" in shown.errors[0]
    assert "2 done" in gci(*PROCESS, "nfi", "caf2_l1b.fits").err


def test_a_pair_hours_apart_is_named_and_gives_no_ratio(gci, calibrated):
    late = edit(WFI, BAD, DATE_OBS=later("nfi/nfi2_l1b.fits", hours=5, minutes=-15))
    (error,) = gci(*PROCESS, "nfi/nfi2_l1b.fits", late, status=1).errors
    assert "nfi2_l1b.fits: it and its nearest WFI frame are 5.0 hours apart" in error
    assert not fits.getval("out/nfi2_l1c.fits", "XCALMEAS")
    assert Path("out/bad_l1c.fits").exists()


@pytest.mark.slow
def test_a_frame_that_is_far_too_bright_does_not_poison_the_map(gci, campaign, desk):
    words = ("run", "iph_map", "--resolution=3", "--knot_spacing=15", "--caldb=cal")
    gci(*words, campaign / "l1b", "--output-file=sound.fits")
    shown = gci(*words, spoil(data=lambda pixels: pixels * 1.5), "--output-file=after.fits")
    assert f"{gcicorr.Observation.of(gcicorr.read(BAD)).key} was left out" in shown.err
    assert np.nanmedian(np.abs(fits.getdata("after.fits") / fits.getdata("sound.fits") - 1)) < 0.002


@pytest.mark.slow
def test_spaces_and_accents_in_every_path(gci, desk, desks):
    home = Path("Données [été] 100%? #1")
    shutil.copytree("l1b", home / "brut é")
    (home / "brut é/wfi1_l1b.fits").rename(home / "brut é/Zoë's wfi 1_L1B.FITS")
    table = shutil.copy("reference/responsivity.csv", home / "tâche & 'co'.csv")
    gci("caldb", "add", "--caldb", home / "cal é", table, "reference")
    for format in ("fits", "netcdf"):
        gci(
            *PROCESS,
            home / "brut é",
            "--caldb",
            home / "cal é",
            "--output-dir",
            home / "prêt",
            "--format",
            format,
        )
    product = home / "prêt/Zoë's wfi 1_l1c.fits"
    assert_same_image(product, desks / "done/out/wfi1_l1c.fits")
    assert records(product)["radiance"].references["responsivity"][0].startswith("tâche & 'co'.csv@")
    assert len(names(home / "prêt")) == 4


def test_a_file_name_in_a_legacy_encoding(toy):
    name = os.fsdecode("l1b/été_l1b.fits".encode("latin-1"))
    try:
        Path("l1b/sky1_l1b.fits").rename(name)
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    process(toy, "l1b", "--steps.gain_fit.per_frame=1")
    assert gain() == 11 + 4
    assert r"\udce9t\udce9_l1b.fits" in toy("caldb", "list", "--frames").out


def test_hostile_text_in_names_and_headers_stays_text(gci, toy):
    name = "$(touch x) %s {0} [red]\x1b[2J\nerror: forged'); DROP TABLE frame;--"
    edit(WFI, f"l1b/{name}.fits", OBJECT="'; DROP TABLE frame; <script>")
    Path(WFI).unlink()
    bad = edit("l1b/wfi2_l1b.fits", f"{name}2.fits", FILTER="[/red]{x}%d")
    shown = [
        process(toy, "l1b", bad, "--log-file=log", status=1),
        gci("inspect", "l1b", bad),
        toy("caldb", "list", "--frames"),
        gci("run", name, WFI, status=2),
    ]
    for text in (Path("log").read_text(), *(one.out + one.err for one in shown)):
        assert r"$(touch x) %s {0} [red]\x1b[2J" in text
        assert "\x1b" not in text
        assert "\nerror: forged" not in text
    assert "[/red]{x}%d" in shown[0].err
    assert fits.getval(f"out/{name}_l1c.fits", "OBJECT") == "'; DROP TABLE frame; <script>"
