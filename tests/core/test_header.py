"""The fast way to a card's value gives what astropy's own does."""

import pytest
from astropy.io import fits

from gcicorr.core import shortcuts
from gcicorr.core.header import comment, has_keyword, set_keyword, stated
from gcicorr.core.shortcuts import card_comment, card_value, new_card


@pytest.fixture(autouse=True, params=["short cuts", "public ways"])
def _either_way(request, monkeypatch):
    if request.param == "public ways":
        monkeypatch.setattr(shortcuts, "_AVAILABLE", False)


@pytest.mark.parametrize("key", ["KEY", "low", "HIERARCH A long name", "COMMENT", "DP1.AXIS"])
@pytest.mark.parametrize("value", [0, -2.5, True, "", "it's", "x" * 100, "AXIS.1: 2", None])
@pytest.mark.parametrize("note", [None, "a note"])
@pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")
def test_a_new_card_is_astropys(key, value, note):
    ours, theirs = new_card(key, value, note), fits.Card(key, value, note)
    assert (ours.keyword, card_value(ours), card_comment(ours)) == (
        theirs.keyword,
        theirs.rawvalue,
        theirs.comment,
    )
    assert ours.image == theirs.image


@pytest.mark.parametrize("value", [float("nan"), float("inf"), "é", "two\nlines", [1]])
def test_a_new_card_refuses_what_astropy_does(value):
    with pytest.raises(ValueError, match=r"value"):
        new_card("KEY", value)


@pytest.mark.parametrize("value", [0, 3, -2.5, True, False, "text  ", "DP: 1", "AXIS.1: 2", 1 + 2j])
@pytest.mark.parametrize("from_text", [False, True])
def test_values_are_those_of_astropy_before_and_after_parsing_and_after_a_change(value, from_text):
    header = fits.Header({"KEY": value})
    expected = header.cards[0].rawvalue
    header = fits.Header.fromstring(header.tostring()) if from_text else header
    for _ in range(2):
        assert stated(header, "KEY") == card_value(header.cards[0]) == expected
        assert type(stated(header, "KEY")) is type(expected)
    header["OTHER"] = 1
    header.cards["OTHER"].value = 7
    assert stated(header, "OTHER") == 7


def test_absent_blank_and_undefined_values_are_not_stated():
    header = fits.Header({"BLANKS": "  ", "NOTHING": None})
    assert [stated(header, key) for key in ("ABSENT", "BLANKS", "NOTHING") * 2] == [None] * 6


@pytest.mark.parametrize("key", ["KEY", "key", "NEW", "HIERARCH A long name", "HISTORY"])
@pytest.mark.parametrize("ending", [[], [("HISTORY", "made")], [("", "")]])
@pytest.mark.parametrize("note", [None, "", "old", "new"])
def test_setting_a_keyword_gives_the_header_that_astropy_does(key, ending, note):
    ours, theirs = (fits.Header([("KEY", 1, "old"), ("OTHER", 2), *ending]) for _ in range(2))
    for value in (1, 1, True, 1.0, 2.5, "text", "text"):
        value = str(value) if key == "HISTORY" else value
        set_keyword(ours, key, value, note)
        theirs[key] = value if note is None else (value, note)
        assert ours.tostring() == theirs.tostring()


def test_keywords_are_found_after_cards_are_inserted_and_deleted():
    header = fits.Header([("FIRST", 1, "one"), ("SECOND", 2, "two"), ("SECOND", 3), ("DP1", "AXIS.1: 2")])
    header.insert(0, ("HIERARCH A long name", 4, "four"))
    del header["FIRST"]
    for key in ("FIRST", "second", "A LONG NAME", "HIERARCH a long name", "DP1", "DP1.AXIS.1"):
        assert has_keyword(header, key) == (key in header)
        assert stated(header, key) == header.get(key)
        assert comment(header, key) == (header.comments[key] if key in header else "")
