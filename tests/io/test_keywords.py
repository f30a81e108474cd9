from datetime import UTC, datetime

import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData

from gcicorr import Frame, Observation
from gcicorr.core.errors import InputError
from gcicorr.instrument import keywords

START = datetime(2026, 3, 15, 6, 15, tzinfo=UTC)


def test_case_and_numbers_as_text():
    position = {"GCRSX_SC": "1.5D6", "GCRSY_SC": " 0 ", "GCRSZ_SC": -3}
    header = fits.Header({"CHANNEL": " nfi", "FILTER": "CAF2", "XPOSURE": "30", "DNVAR": "4", **position})
    assert (keywords.channel(header), keywords.filter_name(header)) == ("NFI", "CaF2")
    assert keywords.exposure(header) == 30
    assert keywords.position(header).tolist() == [1.5e6, 0, -3]
    assert keywords.noise_model(header) == (4, 0)
    assert keywords.noise_model(fits.Header()) is None


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE-OBS": "2026-03-15", "TIME-OBS": "06:15:00"},
        {"DATE-OBS": "2026-03-15", "DATE-BEG": "2026-03-15T06:15:00"},
        {"DATE_OBS": "2026/03/15 06:15"},
        {"MJD-OBS": 61114.260416666664},
        {"DATE-OBS": "2026-03-15T06:16:09.184", "TIMESYS": "tt"},
        {"DATE-OBS": "2026-03-15", "TIME-OBS": "06:15:37", "TIMESYS": "TAI"},
    ],
)
def test_start_time_is_the_same_before_and_after_normalising(cards):
    header = fits.Header(cards)
    assert keywords.start_time(header) == START
    keywords.normalise(header)
    assert header["DATE-OBS"] == "2026-03-15T06:15:00.000"
    assert keywords.start_time(header) == START


def test_other_dates_move_to_utc_with_the_start():
    header = fits.Header(
        {"DATE-OBS": "2026-03-15T06:15:37", "DATE-END": "2026-03-15T07:00:37", "TIMESYS": "TAI"}
    )
    keywords.normalise(header)
    assert (header["DATE-END"], header["TIMESYS"]) == ("2026-03-15T07:00:00.000", "UTC")


@pytest.mark.parametrize(
    ("function", "changes", "cause"),
    [
        (keywords.channel, {"CHANNEL": None}, "CHANNEL is missing"),
        (keywords.channel, {"CHANNEL": "XFI"}, "unknown CHANNEL 'XFI'"),
        (keywords.filter_name, {"FILTER": "V"}, "unknown FILTER 'V'"),
        (keywords.exposure, {"EXPTIME": 0}, "is 0 s"),
        (keywords.exposure, {"EXPTIME": -5}, "is -5 s"),
        (keywords.exposure, {"EXPTIME": True}, "not a number"),
        (keywords.position, {"GCRSX_SC": -1.2e9}, "metres"),
        (keywords.position, {"GCRSX_SC": 1e30}, "far beyond"),
        (keywords.position, {"GCRSX_SC": 200, "GCRSY_SC": 100}, "inside Earth"),
        (keywords.position, {"GCRSZ_SC": "nan"}, "GCRSZ_SC = 'nan' is not a number"),
        (keywords.start_time, {"DATE-OBS": "03/04/2026 06:00"}, "DATE-OBS = .* day/month"),
        (keywords.start_time, {"DATE-OBS": "2026-03-15", "MJD-OBS": 61114.0}, "no time of day"),
        (keywords.start_time, {"TIMESYS": "LOCAL"}, "time scale 'LOCAL'"),
        (keywords.noise_model, {"DNVAR": -1}, "positive variance"),
    ],
)
def test_refusals_name_the_cause(header, function, changes, cause):
    header.update(changes)
    with pytest.raises(InputError, match=cause):
        function(header)


@pytest.mark.parametrize(("stated", "level"), [("l1b", "L1B"), ("1C", "L1C"), ("L1A-DRK", "L1A"), ("", None)])
def test_level(stated, level):
    assert keywords.level(fits.Header({"LEVEL": stated})) == level


def test_spoiled():
    assert keywords.spoiled(fits.Header({"FLSTRAY": "0", "FLMOON": False})) is None
    assert keywords.spoiled(fits.Header({"FLSTRAY": 2, "FLSEP": "T"})) == "stray light, particle storm"


@pytest.mark.parametrize(("unit", "factor"), [(u.adu, 1), (u.one, 1), (u.ct / u.s, 1800), (u.DN / u.min, 30)])
def test_to_dn(header, unit, factor):
    assert keywords.to_dn(unit, header) == pytest.approx(factor)


def test_to_dn_refuses_other_units(header):
    with pytest.raises(InputError, match="in 'Jy'"):
        keywords.to_dn(u.Jy, header)
    header["ORIGUNIT"] = "MSB"
    with pytest.raises(InputError, match="in 'MSB'"):
        keywords.to_dn(u.one, header)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_keywords_that_ccddata_moved_come_back(header, image, tmp_path):
    header.rename_keyword("EXPTIME", "XPOSURE")
    header.update({"DATE-OBS": "2026-03-15T06:30:37", "DATE-BEG": "2026-03-15T06:15:37", "TIMESYS": "TAI"})
    fits.writeto(tmp_path / "a.fits", image, header)
    ccd = CCDData.read(tmp_path / "a.fits")
    for image in (ccd, Frame(ccd).copy(), Frame.read(tmp_path / "a.fits", hdu=0)):
        assert (Observation.of(image).exposure, Observation.of(image).start) == (1800, START)
