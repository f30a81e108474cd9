"""The fast way to a card's value gives what astropy's own does."""

import pytest
from astropy.io import fits

from gcicorr.core.header import card_value, stated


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
