"""Indices in the layouts that their services document. Every value is made up."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcicorr import ConfigError, InputError
from gcicorr.analysis.indices.index import HOUR, Index
from gcicorr.analysis.indices.reading import read_indices

START = datetime(2026, 3, 20, tzinfo=UTC).timestamp()
DST = [-5 * hour for hour in range(24)]
"""From 20:00 on, Kyoto's fields touch."""


@pytest.fixture
def read(tmp_path):
    def indices(*texts, names=None):
        paths = [tmp_path / f"{number}.txt" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, newline="\r\n")
        return read_indices(paths, names)

    return indices


def hourly(index, hours=24):
    return [index.mean_over(START + hour * HOUR, START + (hour + 1) * HOUR) for hour in range(hours)]


def wdc(day=20, values=DST, base=0, name="DST"):
    return f"{name}2603*{day:02d}RRX020{base:4d}" + "".join(f"{value:4d}" for value in [*values, 0]) + "\n"


def omni2(hour, length=55, **words):
    row = ["2026", "79", str(hour), *["999.9"] * (length - 3)]
    fills = {"w25": "9999.", "w29": "99.99", "w39": 99, "w40": 999, "w41": 99999, "w42": 9999, "w50": 999}
    for word, value in (fills | {"w53": 99999, "w54": 99999} | words).items():
        row[int(word[1:]) - 1] = str(value)
    return " ".join(row) + "\n"


def celestrak(day, separator=" "):
    kp_ap = [0, 3, 7, 10, 33, 47, 60, 90, 250, 0, 2, 3, 4, 18, 39, 80, 400, 68]
    fluxes = [150.5, 0, 140, 141, 152.5, 142, 143] if separator == " " else [152.5, 150.5, "OBS", 1, 2, 3, 4]
    date = f"2026 03 {day}" if separator == " " else f"2026-03-{day}"
    return separator.join(map(str, [date, 2626, 1, *kp_ap, 1.5, 7, 99, *fluxes])) + "\n"


def test_kyotos_hours_keep_touching_fields_gaps_and_the_base(read):
    text = wdc() + wdc(21, [9999, 50] + [0] * 22, base=-4) + "\n[Created at Sun Mar 22 15:05:00 UTC 2026]\n"
    assert hourly(read(text).driver, 26) == pytest.approx([*DST, np.nan, -350], nan_ok=True)
    assert read(wdc(name="AL ")).driver.label == "AL"


def test_kyotos_minutes_are_averaged_over_the_exposure(read):
    values = "".join(f"{value:6d}" for value in [99999, *range(-1, -60, -1), -30])
    heads = ("ASYSYM N6E01260320H05SYMWDCC2KYOTO", "AEALAOAU    260320E05AE QUICKLK   ")
    indices = read("\n".join(head + values for head in heads))
    assert [each.name for each in indices.all] == ["sym_h", "ae"]
    assert indices.driver.mean_over(START + 5 * HOUR, START + 5.5 * HOUR) == pytest.approx(-15)


@pytest.mark.parametrize("length", [55, 57])
def test_omni2_gives_each_word_and_no_fill_value(read, length):
    first = omni2(0, length, w17=-9.9, w25="999.", w39=33, w41=-99, w42=999, w50=18, w51=150.5)
    indices = read(first + omni2(1, length))
    values = {each.name: each.values.tolist() for each in indices.all}
    assert values == {
        "dst": [-99],
        "kp": [3.3],
        "ap": [18],
        "ae": [999],
        "bz": [-9.9],
        "speed": [999],
        "f107": [150.5],
    }
    assert hourly(indices.driver, 2) == pytest.approx([-99, np.nan], nan_ok=True)
    assert [each.name for each in indices.chosen] == ["dst", "kp", "f107"]


def test_an_omniweb_listing_is_read_by_its_titles(read):
    titles = "<pre>Selected parameters:\n 1 Kp index\n 2 Dst-index, nT\n 3 BZ, nT (GSM)\n\n"
    indices = read(titles + "YEAR DOY HR  1  2  3\n2026  79  0 47 -26 1.5\n2026  79  1 99 -30 999.9\n</pre>")
    assert {each.name: each.values.tolist() for each in indices.all} == {
        "dst": [-26, -30],
        "kp": [4.7],
        "bz": [1.5],
    }


@pytest.mark.parametrize(
    "text",
    [
        f"VERSION 1.2\nBEGIN OBSERVED\n{celestrak(20)}END OBSERVED\nBEGIN DAILY_PREDICTED\n{celestrak(21)}",
        "DATE,BSRN,ND,KP1,KP2\n" + celestrak(20, ",") + celestrak(21, ",").replace("OBS", "PRD"),
    ],
)
def test_celestrak_gives_observations_and_no_forecast(read, text):
    kp, ap, flux = read(text, names="Kp,ap,F10.7").chosen
    assert hourly(kp, 25)[::3] == pytest.approx([0, 0.3, 0.7, 1, 3.3, 4.7, 6, 9, np.nan], nan_ok=True)
    assert (hourly(ap)[-1], flux.values.tolist()) == (400, [150.5])


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("time,Dst (nT),remark", "2026-03-20T{:02d}:30,{},calm"),
        ("Date;Time;DST_nT", "20.03.2026;{:02d}:30;{},0"),
        ("Storm of March\nDATE TIME DOY DST |", "2026-03-20 {:02d}:30:00.000 079 {}.00"),
        ("year,doy,hour,dst", "2026,79,{},{}"),
        ("year\tmonth\tday\thour\tDst index", "2026\t3\t20\t{}\t{}"),
        ("time,ring current,remark", "2026-03-20T{:02d}:30Z,{},calm"),
    ],
)
def test_plain_tables_give_the_same_values(read, heading, row):
    rows = [row.format(hour, value) for hour, value in enumerate([*DST[:-1], 99999])]
    (index,) = read("\n".join([heading, *reversed(rows)])).all
    assert hourly(index) == pytest.approx([*DST[:-1], np.nan], nan_ok=True)


def test_a_table_in_memory_may_write_kp_in_thirds():
    table = {"date": ["2026-03-20", "2026-03-21"], "Kp": ["3+", "5-"]}
    assert hourly(read_indices(table).driver, 48)[::24] == pytest.approx([10 / 3, 14 / 3])


def test_files_are_joined_and_the_later_one_wins(read):
    index = read(wdc(20) + wdc(21), wdc(21, [7] * 24) + wdc(23)).driver
    assert hourly(index, 96)[1::24] == pytest.approx([-5, 7, np.nan, -5], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (wdc() + wdc(21)[:60], "line 2 is cut short"),
        (wdc(32), "line 1"),
        (omni2(0, w41=1) + omni2(1)[:80], "line 2 is cut short"),
        (wdc(values=[9999] * 24), "every value"),
        ("2026 79 0 -26\n2026 79 1 -30", "a heading such as time,dst"),
        ("time,kp\n2026-03-20,33\n2026-03-21,47", "line 2, kp: 33 is not credible"),
        ("time,dst\n2026-03-20,1\n2026-03-20,2\n2026-03-21,2", "different values"),
        ("time,dst\n2026-03-20,1\n,2\n2026-03-21,2", "line 3: the value of dst has no time"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(read, text, cause):
    with pytest.raises(InputError, match=rf"0\.txt.*{cause}"):
        read(text)


def test_an_index_that_is_not_there_is_refused_with_those_that_are(read):
    with pytest.raises(ConfigError, match="no index 'kp'; they have dst"):
        read(wdc(), names="Kp")


@settings(max_examples=25)
@given(st.lists(st.floats(-500, 500), min_size=2, max_size=9), st.floats(0.01, 0.99))
def test_the_means_of_two_spans_make_the_whole_mean(values, fraction):
    index, end = Index.of("dst", HOUR * np.arange(len(values)), HOUR, values), HOUR * len(values)
    parts = index.mean_over(0, fraction * end), index.mean_over(fraction * end, end)
    assert np.average(parts, weights=[fraction, 1 - fraction]) == pytest.approx(np.mean(values), abs=1e-6)
