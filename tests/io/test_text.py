import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.core.errors import InputError
from gcicorr.io import limits
from gcicorr.io.tables.numbers import decimal_marks, to_number
from gcicorr.io.text import read_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, tmp_path):
    (tmp_path / "a").write_bytes("unit: Å\r\nname: été\rend\n".encode(encoding))
    assert read_text(tmp_path / "a") == "unit: Å\nname: été\nend\n"


def test_refusals(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="No such file"):
        read_text(tmp_path / "a")
    (tmp_path / "a").write_bytes(b"PK\x03\x04 and so on")
    with pytest.raises(InputError, match="save a workbook as CSV"):
        read_text(tmp_path / "a")
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 5)
    with pytest.raises(InputError, match="limit of 5 bytes"):
        read_text(tmp_path / "a")


@pytest.mark.parametrize(
    ("text", "others", "value"),
    [
        ("13,071", ["36,7"], 13.071),
        ("13.071", [], 13.071),
        ("1.215,67", [], 1215.67),
        ("1,215.67", [], 1215.67),
        ("1 215,67", [], 1215.67),
        ("441,603,000,000", [], 4.41603e11),
        ("4,4D+11", [], 4.4e11),
        ("\N{MINUS SIGN}0,125", [], -0.125),
    ],
)
def test_numbers(text, others, value):
    assert to_number(text, decimal_marks([text, *others])) == value


@pytest.mark.parametrize(
    ("text", "others"),
    [("1,216", []), ("1,216", ["36.7"]), ("1.216", ["36,7"]), ("-575.495", ["-1.493.522"])],
)
def test_a_mark_that_could_be_either_is_refused(text, others):
    with pytest.raises(InputError, match="decimal mark or a thousands separator"):
        to_number(text, decimal_marks([text, *others]))


@given(st.floats(allow_infinity=False), st.sampled_from(".,"))
def test_any_float_with_either_mark(value, mark):
    found = to_number(repr(value).replace(".", mark), {mark})
    assert found == value or (math.isnan(found) and math.isnan(value))
