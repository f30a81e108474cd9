"""Cards that skip astropy's slow check read as they would with it."""

import warnings

import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from gcicorr.io import cards

TEXT = st.text("ab &'/=\"{:1", max_size=250)


@settings(max_examples=150)
@given(st.one_of(TEXT, st.booleans(), st.integers(-(10**15), 10**15), st.floats(-1e300, 1e300)))
def test_a_written_value_is_read_back_exactly(value):
    text = cards.to_text([fits.Card("KEY", value, "note")])
    (card,) = cards.mended(fits.Header.fromstring(text).cards)
    assert card.value == (value.rstrip() if isinstance(value, str) else value)
    assert type(card.value) is type(value)


@pytest.mark.parametrize("image", ["exptime = 3.0", "EXPTIME = 3.0e0", "EXPTIME= 3.0", "EXPTIME =    3. / s"])
def test_a_card_is_sound_after_mending(image):
    (card,) = cards.mended([fits.Card.fromstring(image)])
    with warnings.catch_warnings(action="error"):
        assert fits.Card.fromstring(card.image).keyword == "EXPTIME"
    assert card.value == 3


def test_a_card_that_was_changed_after_reading_keeps_its_new_value():
    header = fits.Header.fromstring(cards.to_text([fits.Card("KEY", "old" * 40)]))
    header["KEY"] = "new"
    assert cards.mended(header.cards)[0].value == "new"
