from datetime import UTC, datetime

import pytest

from gcicorr.core.errors import ConfigError
from gcicorr.simulate import PRESETS, Campaign


def load(folder, text):
    (folder / "c.yaml").write_text(text, encoding="utf-8")
    return Campaign.load(folder / "c.yaml")


def test_a_short_description_keeps_every_other_default(tmp_path):
    campaign = load(tmp_path, "start: 2027-03-01\nwfi: {size: 128}\norbit: {ephemeris: orbit.csv}\n")
    assert campaign.start == datetime(2027, 3, 1, tzinfo=UTC)
    assert (campaign.wfi.size, campaign.wfi.psf_sigma, campaign.nfi.size) == (128, 0.85, 1024)
    assert campaign.orbit.ephemeris == tmp_path / "orbit.csv"


@pytest.mark.parametrize("start", ["2027-03-01T02:00:00+02:00", "1 Mar 2027", "20270301"])
def test_the_start_can_be_spelt_in_other_ways(tmp_path, start):
    assert load(tmp_path, f"start: {start}").start == datetime(2027, 3, 1, tzinfo=UTC)


def test_an_empty_file_is_not_taken_for_the_defaults(tmp_path):
    with pytest.raises(ConfigError, match="the description is empty"):
        load(tmp_path, "# nothing\n")


@pytest.mark.parametrize("name", PRESETS)
def test_a_saved_description_loads_as_the_same_campaign(tmp_path, name):
    assert load(tmp_path, PRESETS[name].to_yaml()) == PRESETS[name]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\ndayz: 3", "line 2: unknown key 'dayz'. Did you mean 'days'?"),
        ("wfi:\n  size: 128\n  psf_sigm: 1", "line 3: unknown key 'wfi.psf_sigm'. Did you mean 'psf_sigma'?"),
        ("nfi:\n\n  size: 100000", "line 3: nfi.size: should be less than or equal to 4096, not 100000"),
        ("format: 2", "line 1: format: should be 1, not 2"),
        ("roll: .nan", "line 1: roll: should be a finite number"),
        ("start: 1950-01-01", "line 1: start: must be a date from 1972"),
        ("start: 01/02/2026", "line 1: start: '01/02/2026' could be day/month"),
        (
            "seed: 1\nexosphere:\n  radiance_at_25: 2000",
            "line 2: exosphere: with this outer part, radiance_at_25",
        ),
        ("exosphere:\n  storm_days: [4, 2]", "line 1: exosphere: storm_days must end after it starts"),
        ("nfi:\n  axis_offset: [20, 0]", "line 1: nfi: axis_offset is a fraction"),
        ("stars: 5", "line 1: stars must hold keys and values, not 5"),
        ("- 1", "line 1: the description must hold keys and values"),
    ],
)
def test_a_bad_value_is_named_with_its_file_and_line(tmp_path, text, message):
    with pytest.raises(ConfigError) as raised:
        load(tmp_path, text)
    assert str(raised.value).startswith(f"{tmp_path / 'c.yaml'}, {message}")


def test_a_saved_description_explains_each_key_and_keeps_awkward_paths(tmp_path):
    campaign = Campaign().changed(stars={"catalogue": tmp_path / "a: [b], #\N{DEGREE SIGN}'\nc.csv"})
    text = campaign.to_yaml()
    assert "\n  psf_gamma: 0.14  # Its Lorentzian half width, pixels\n" in text
    assert load(tmp_path, text) == campaign


def test_choices_ignore_letter_case(tmp_path):
    campaign = load(tmp_path, "schedule: {science_filter: lyax}\nflaws: {resampling: Cubic}")
    assert (campaign.schedule.science_filter, campaign.flaws.resampling) == ("LyaX", "cubic")


def test_changes_are_merged_and_checked():
    changed = PRESETS["tiny"].changed(nfi={"dnvar": 1})
    assert (changed.nfi.dnvar, changed.nfi.size, PRESETS["tiny"].nfi.dnvar) == (1, 256, 250)
    with pytest.raises(ConfigError, match="days: should be greater than 0"):
        changed.changed(days=0)
