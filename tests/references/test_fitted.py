from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from astropy.io import fits

from gcicorr import InputError, MissingReferenceError
from gcicorr.references.cross_cal import CrossCal, relative_responsivity
from gcicorr.references.iph_map import IphMap
from gcicorr.references.oob import Oob
from gcicorr.references.responsivity import Responsivity, ResponsivityRow

NOW = datetime(2027, 3, 1, 12, tzinfo=UTC)
TABLE = Responsivity(
    [
        ResponsivityRow("WFI", "LyaN", 1216, 4),
        ResponsivityRow("NFI", "LyaN", 1216, 36),
        ResponsivityRow("WFI", "LyaX", 1216, 2),
    ]
)


def ratios(*rows):
    days, numerators, denominators, values = map(np.array, zip(*rows, strict=True))
    columns = {"time": NOW.timestamp() + 86400.0 * days, "numerator": numerators, "denominator": denominators}
    return CrossCal(
        {**columns, "ratio": values, "error": np.full(len(rows), 0.001)}, np.array([2.0, 8.0]), 30.0
    )


def oob():
    table = np.add.outer(np.arange(5.0), np.arange(4.0))
    return Oob(table, 2 * table, 0 * table, 1.0, 1.4, 0.01, 0.05, {"radius": np.arange(2.0)}, NOW)


def through_a_file(reference, path):
    reference.write(path / "reference.fits")
    assert type(reference).recognises(path / "reference.fits")
    return type(reference).read(path / "reference.fits")


def test_ratios_follow_the_instrument_in_time(tmp_path):
    measured = through_a_file(
        ratios((-100, "NFI/LyaN", "WFI/LyaN", 10.0), (0, "NFI/LyaN", "WFI/LyaN", 9.5)), tmp_path
    )
    found = [
        relative_responsivity("NFI/LyaN", NOW + timedelta(days=days), measured, TABLE)
        for days in (-110, 5, 400)
    ]
    assert [ratio.value for ratio in found] == pytest.approx([10, 9.5, 9.5], rel=1e-5)


def test_what_no_pair_reaches_comes_from_the_table():
    measured = ratios((0, "NFI/LyaN", "WFI/LyaN", 10.0))
    assert relative_responsivity("WFI/LyaX", NOW, measured, TABLE) == (0.5, 0.04, False, 0)
    with pytest.raises(MissingReferenceError, match="caldb add"):
        relative_responsivity("WFI/LyaX", NOW, measured, None)


def test_a_pair_of_filters_counts_even_if_nothing_ties_it_to_wfi():
    ratio = relative_responsivity(
        "NFI/LyaX", NOW, ratios((0, "NFI/LyaN", "NFI/LyaX", 2.5)), TABLE, "NFI/LyaN"
    )
    assert ratio.measured and ratio.value == pytest.approx(0.4, rel=1e-4) and ratio.error < 0.002


def test_the_flux_correction_fades_away_from_the_frames(tmp_path):
    frames = {"time": NOW.timestamp() + np.array([0, 7200.0]), "scale": np.array([1.01, 1.02])}
    iph = through_a_file(IphMap(np.ones((9, 18)), np.ones((9, 18)), np.ones((9, 18)), frames, True), tmp_path)
    assert iph.separated and iph.grid.resolution == 20
    assert iph.scale(NOW + timedelta(hours=1)) == pytest.approx((1.015, 0), abs=0.005)
    assert iph.scale(NOW + timedelta(days=3)) == pytest.approx((1, 1))


def test_oob_tables_wrap_in_azimuth(tmp_path):
    stored = through_a_file(oob(), tmp_path)
    assert (stored.time, stored.channel, stored.drift) == (NOW, "NFI", 0.01)
    values = stored.sample(stored.signal(1, 1), np.array([1.15, 1.0]), np.array([np.pi / 2, -np.pi / 4]))
    np.testing.assert_allclose(values, [3 * 2.5, 3 * 1.5])


@pytest.mark.parametrize(
    ("key", "value", "cause"), [("GCIFMT", 2, "upgrade"), ("REFTYPE", "psf", "not a reference of kind oob")]
)
def test_a_foreign_file_is_refused(tmp_path, key, value, cause):
    oob().write(tmp_path / "oob.fits")
    fits.setval(tmp_path / "oob.fits", key, value=value)
    with pytest.raises(InputError, match=cause):
        Oob.read(tmp_path / "oob.fits")
