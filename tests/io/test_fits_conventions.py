"""Sky frames, distortion tables, time keywords and checksums, and products that fitsverify accepts."""

import re
import shutil
import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable
from numpy.testing import assert_allclose
from reencoding import SYSTEMS, in_system

import gcicorr
from gcicorr import InputError, InputWarning
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import view_of

pytestmark = pytest.mark.filterwarnings("error::gcicorr.GcicorrWarning")
START = datetime(2026, 3, 15, 6, 15, tzinfo=UTC)
CORNERS = np.array([[0, 39, 0, 39], [0, 0, 31, 31]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.fits"


def saved(path, image, header):
    fits.writeto(path, image, header, overwrite=True)
    return gcicorr.read(path)


def sight(frame):
    return view_of(frame).camera.directions(*CORNERS)


@pytest.mark.parametrize("system", SYSTEMS)
def test_any_sky_frame_gives_the_same_lines_of_sight(system, l1b, image, header, path):
    frame = saved(path, image, in_system(header, system))
    assert_allclose(sight(frame), sight(l1b), atol=3e-7)
    for name in ("b.fits", "b.nc"):
        gcicorr.write(frame, path.with_name(name))
        assert view_of(gcicorr.read(path.with_name(name))).earth_pixel == pytest.approx((20, 16), abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"RADESYS": "GAPPT"}, "RADESYS = 'GAPPT'"),
        ({"RADESYS": "FK5", "EQUINOX": 26.9}, "EQUINOX = 26.9"),
        ({"EQUINOX": "of date"}, "EQUINOX = 'OF DATE'"),
        ({"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN"}, "in HPLN"),
        ({"CTYPE1": "RA---TNX", "CTYPE2": "DEC--TNX"}, "distortion CTYPE1"),
        ({"CTYPE1": "RA---TAB", "CTYPE2": "DEC--TAB"}, "-TAB"),
        ({"CQDIS1": "TPD"}, "distortion CQDIS1"),
        ({"CPDIS2": "Polynomial"}, "distortion CPDIS2"),
    ],
)
def test_other_systems_are_refused(changes, cause, image, header, path):
    header.update(changes)
    with pytest.raises(InputError, match=cause):
        view_of(saved(path, image, header))


@pytest.mark.parametrize("keys", [["CRVAL1"], ["CDELT1", "CDELT2", "PC1_1", "PC1_2", "PC2_1", "PC2_2"]])
def test_an_incomplete_wcs_gets_a_warning(keys, image, header, path):
    with pytest.warns(InputWarning, match=f"lacks {keys[0]};"):
        saved(path, image, fits.Header({key: header[key] for key in header if key not in keys}))


@pytest.fixture(params=["cpdis", "det2im"])
def distorted(request, image, header, path):
    """A file whose look-up tables are not smooth, and astropy's own WCS of it."""
    wcs = WCS(header, fix=False)
    for axis, table in enumerate(np.random.default_rng(0).uniform(0, 0.5, (2, 9, 9)).astype("f4"), 1):
        setattr(wcs, f"{request.param}{axis}", DistortionLookupTable(table, (1, 1), (1, 1), (5, 4)))
    primary, *tables = wcs.to_fits()
    header.extend([card for card in primary.header.cards if card.keyword.startswith(("CPD", "DP", "D2IM"))])
    fits.HDUList([fits.PrimaryHDU(), *tables, fits.ImageHDU(image, header)]).writeto(path)
    return wcs


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize("how", [{}, {"compress": True}, {"checksum": True}])
def test_distortion_tables_are_applied_and_kept(distorted, how, path):
    frame, product = gcicorr.read(path), path.with_name("b.fits")
    frame.write(product, **how)
    with fits.open(product) as hdus:
        for wcs in (frame.wcs, WCS(hdus[0].header, hdus), gcicorr.read(product).wcs):
            assert_allclose(wcs.all_pix2world(*CORNERS, 0), distorted.all_pix2world(*CORNERS, 0), atol=1e-9)
    assert not gcicorr.read(product).layers
    view = view_of(frame)
    assert view.radius[7, 9] == pytest.approx(view.polar(view.camera.directions(9, 7))[0], rel=1e-6)


def test_netcdf_says_that_it_cannot_hold_distortion(distorted, path):
    frame = gcicorr.read(path)
    with pytest.warns(InputWarning, match="distortion"):
        gcicorr.write(frame, path.with_name("b.nc"))
    back = gcicorr.read(path.with_name("b.nc"))
    assert view_of(back).earth_pixel == pytest.approx(view_of(frame).earth_pixel, abs=0.3)


def test_cards_without_their_tables_are_dropped_with_a_warning(distorted, image, path):
    with pytest.warns(InputWarning, match="distortion tables .* are missing"):
        frame = saved(path, image, fits.getheader(path, 3))
    assert not [key for key in frame.meta if key.startswith(("CPD", "DP", "D2IM"))]


@pytest.mark.parametrize(
    "cards",
    [
        {"EXPTIME": None, "XPOSURE": 30, "TIMEUNIT": "min"},
        {"EXPTIME": None, "EXPOSURE": 1 / 48, "TIMEUNIT": "d"},
        {"EXPTIME": (1.8e6, "[ms] exposure")},
        {"XPOSURE": 0.5, "TIMEUNIT": "h"},
        {"TIMESYS": "UTC(NIST)"},
        {"TIMESYS": "TT(BIPM08)", "DATE-OBS": "2026-03-15T06:16:09.184"},
        {"DATE-OBS": "2026-03-15T06:30:00", "DATE-BEG": "2026-03-15T06:15:00"},
        {"DATE-OBS": "2026-03-15T06:45:00", "MJD-BEG": 61114 + 6.25 / 24},
        {"DATE-OBS": "2026-03-15T06:30:00", "DATE-AVG": "2026-03-15T06:30:00"},
        {"DATE-OBS": "2026-03-15T06:30:00", "DATE-END": "2026-03-15T06:45:00"},
        {"DATE-OBS": "2026-03-15T06:45:00", "DATE-AVG": "2026-03-15T06:30:00"},
        {"DATE-END": "2026-03-15T06:50:00"},
        {"EXPTIME": (30, "exposure [min]")},
        {"DATE-OBS": ("2026-03-15T06:30:00", "UTC at mid-exposure")},
        {"DATE-OBS": ("2026-03-15T06:45:00", "End of the exposure")},
        {"DATE-OBS": "2026-03-15", "DATE-END": "2026-03-15", "TIME-END": "06:45"},
        {"DATE-OBS": None, "DATE-AVG": "2026-03-15T06:30:37", "TIMESYS": "TAI"},
        {"GCRSX_SC": (-1.2e9, "[m] position")},
    ],
)
def test_time_keywords_and_units(cards, image, header, path):
    header.update(cards)
    frame = saved(path, image, header)
    gcicorr.write(frame, path.with_name("b.fits"))
    for meta in (header, frame.meta, gcicorr.read(path.with_name("b.fits")).meta):
        assert (keywords.start_time(meta), keywords.exposure(meta)) == (START, pytest.approx(1800))
        assert keywords.position(meta)[0] == pytest.approx(-1.2e6)
    assert (frame.meta["DATE-OBS"], frame.meta["EXPTIME"]) == ("2026-03-15T06:15:00.000", pytest.approx(1800))


@pytest.mark.parametrize(
    ("cards", "said"),
    [
        ({"MJD-OBS": 61115.5}, "MJD-OBS differs from DATE-OBS"),
        ({"DATE-OBS": "2026-03-16T00:00:00", "DATE-BEG": "2026-03-15T06:15:00"}, "outside the exposure"),
        ({"DATE-END": "2026-03-15T06:40:00"}, "DATE-END does not fit"),
        ({"DATE-AVG": "2026-03-16T06:30:00"}, "DATE-AVG does not fit"),
        ({"XPOSURE": 5}, "XPOSURE gives 5 s"),
        ({"TIMEUNIT": "min"}, "EXPTIME was taken as seconds"),
    ],
)
def test_keywords_that_disagree_get_a_warning(cards, said, image, header, path):
    header.update(cards)
    with pytest.warns(InputWarning, match=said):
        seen = gcicorr.Observation.of(saved(path, image, header))
    assert (seen.start, seen.exposure) == (START, 1800)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({"TREFPOS": "BARYCENTER"}, "TREFPOS"),
        ({"TIMESYS": "TCB"}, "TCB"),
        ({"EXPTIME": None, "XPOSURE": 1, "TIMEUNIT": "cy"}, "TIMEUNIT"),
    ],
)
def test_times_that_cannot_be_read_rightly(cards, cause, image, header, path):
    header.update(cards)
    with pytest.raises(InputError, match=cause):
        gcicorr.Observation.of(saved(path, image, header))


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_checksums(kind, image, header, path):
    fits.HDUList([fits.PrimaryHDU(), kind(image.astype("i2"), header)]).writeto(path, checksum=True)
    whole = path.read_bytes()
    assert gcicorr.read(path).data[1, 10] == 1050
    for content, key in ((whole[:-1] + b"\1", "SUM"), (whole.replace(b"1800.0", b"1900.0"), "CHECKSUM")):
        path.write_bytes(content)
        with pytest.warns(InputWarning, match=f"HDU 1 does not match its .*{key}"):
            gcicorr.read(path)


def test_damaged_pixels_fail_datasum(image, header, path):
    fits.writeto(path, image, header, checksum="datasum")
    path.write_bytes(path.read_bytes().replace(np.array(1050, ">f4").tobytes(), bytes(4)))
    with pytest.warns(InputWarning, match="DATASUM"):
        gcicorr.read(path)


def complaints(path):
    if not shutil.which("fitsverify"):
        pytest.skip("fitsverify is not installed")
    report = subprocess.run(["fitsverify", path], capture_output=True, text=True, check=False)
    assert "Verification found" in report.stdout
    return [line for line in (report.stdout + report.stderr).splitlines() if line.startswith("*** ")]


@pytest.mark.parametrize("compress", [False, True])
def test_products_pass_fitsverify_whatever_the_input_header(compress, l1c, path):
    faults = [
        *[("DATE", "15/03/2026"), ("DATE-END", "unknown"), ("DATE_CAL", "2026-074"), ("OBJECT", 399)],
        *[("TWICE", 1), ("TWICE", 2), ("EMPTY", None), ("BLOCKED", True), ("TTYPE1", "x"), ("DATAMIN", "0")],
        *[("SPECSYS", "earth"), ("EPOCH", 2000.0), ("HIERARCH A LONG NAME", "x" * 100), ("LONGSTRN", "OGIP")],
    ]
    l1c.meta.extend(faults)
    l1c.ancillary["count"] = np.ones(l1c.shape, np.uint16)
    gcicorr.write(l1c, path, compress=compress)
    assert not complaints(path)
    meta = gcicorr.read(path).meta
    assert (meta["DATE"], meta["OBJECT"], meta["TWICE"]) == ("2026-03-15", "399", 1)
    assert {"TWICE = 2", "DATE-END = 'unknown'"} <= set(meta["COMMENT"])


def test_part_of_a_wcs_passes_fitsverify(image, path):
    frame = saved(path, image, fits.Header({"CRPIX1": 3, "EQUINOX": "J2000", "RADESYSA": "j2000"}))
    gcicorr.write(frame, path.with_name("b.fits"))
    assert not complaints(path.with_name("b.fits"))


def test_distortion_tables_pass_fitsverify_but_for_the_cards_that_their_convention_repeats(distorted, path):
    gcicorr.write(gcicorr.read(path), path.with_name("b.fits"))
    assert all(re.search(r"(DP|D2IM)\d is duplicated", line) for line in complaints(path.with_name("b.fits")))


def test_our_writer_makes_the_hdus_that_astropy_does(l1c, path):
    gcicorr.write(l1c, path)
    l1c.to_hdu().writeto(path.with_name("b.fits"))
    with fits.open(path) as ours, fits.open(path.with_name("b.fits")) as theirs:
        for mine, other in zip(ours, theirs, strict=True):
            assert (mine.name, mine.header["BITPIX"]) == (other.name, other.header["BITPIX"])
            assert mine.data.tobytes() == other.data.tobytes()
