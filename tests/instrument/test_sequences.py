import random
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr import Observation
from gcicorr.instrument.names import OOB_SEQUENCE
from gcicorr.instrument.sequences import find_pairs, find_sequences, unpaired_channels

MIDNIGHT = datetime(2027, 3, 1, tzinfo=UTC)


def frame(minutes, channel="NFI", filter_name="LyaN", seconds=1800):
    return Observation(MIDNIGHT + timedelta(minutes=minutes), channel, filter_name, seconds, True)


def in_turn(*filters, start=0):
    return [frame(start + 31 * number, "NFI", name) for number, name in enumerate(filters)]


@given(st.permutations(OOB_SEQUENCE[1:-1]), st.integers(0, 99))
def test_a_sequence_is_found_among_science_frames_in_any_order_and_across_midnight(middle, seed):
    frames = in_turn("LyaN", "LyaN", *middle, "LyaN", "LyaN", start=-93)
    whole, broken = find_sequences(random.Random(seed).sample(frames, len(frames)), 3600)
    assert whole == {"20270228T225800": frames[1:6]} and not broken


def test_sequences_back_to_back_share_a_frame():
    assert len(find_sequences(in_turn(*OOB_SEQUENCE, *OOB_SEQUENCE[1:]), 3600)[0]) == 2


@pytest.mark.parametrize(
    ("left_out", "named"), list(enumerate(["first LyaN", "Open", "CaF2", "SrF2", "last LyaN"]))
)
def test_an_incomplete_sequence_says_what_it_lacks(left_out, named):
    frames = in_turn(*OOB_SEQUENCE)
    del frames[left_out]
    whole, [(_, cause)] = find_sequences(frames, 3600)
    assert not whole and named in cause


def test_a_lone_open_frame_is_no_broken_sequence():
    assert find_sequences(in_turn("LyaN", "Open", "LyaN"), 3600) == ({}, [])


def test_each_frame_pairs_once_with_its_nearest_partner():
    narrow, wide = in_turn("LyaN", "LyaN", "LyaN"), frame(15, "WFI", seconds=3600)
    assert find_pairs([*narrow, wide], 1800) == {"20270301": [(narrow[1], wide)]}
    assert not list(unpaired_channels([*narrow, wide], 1800))


def test_partners_hours_apart_are_no_pair():
    frames = [frame(0), frame(300, "WFI")]
    assert not find_pairs(frames, 1800)
    assert list(unpaired_channels(frames, 1800)) == [(frames[0], 5.0)]
