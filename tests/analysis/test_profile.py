"""The mean profile of both cameras. Every image is made up."""

import netCDF4
import numpy as np
import pytest
from astropy.table import Table
from report.images import made_up, power_law
from scipy.special import beta

import gcicorr
from gcicorr import ErrorTerm, Finding, InputWarning
from gcicorr.analysis import mean_profile
from gcicorr.cli import main

GOOD = {"GCINSTEP": 0, "QUALITY": "good", "SYSRESP": 0.04, "SYSADD": 0.0, "SYSOOB": 0.0, "SYSLIMB": 0.0}
GOOD |= {"FLATERR": 0.0, "POINTERR": 0.0}
EDGES = np.array([1.5, 2, 3, 4, 5, 7, 10, 15, 20])
TRUE = 2e4 * np.diff(np.log(EDGES)) / np.diff(EDGES**2)
FLUX = 4e11


def image(channel, hour, factor=1.0, **cards):
    cards = GOOD | {"CHANNEL": channel, "DATE-OBS": f"2026-03-20T{hour:02d}:00:00"} | cards
    scale = {"NFI": 4e-4, "WFI": 1.5e-3}[channel]
    frame = made_up(lambda *place: factor * power_law(*place), size=128, scale=scale, sigma=1, **cards)
    frame.layers["OOB"] = np.zeros(frame.shape, np.float32)
    if channel == "WFI":
        frame.add_finding(Finding("coarse", "good", "its pixels are too coarse", outer=3))
    return frame


def test_a_changing_exosphere_leaves_no_step_where_the_images_change():
    frames = [image("NFI", 1, 1.2), image("NFI", 2, 1.4), *(image("WFI", hour, 1.0) for hour in (3, 4))]
    frames.append(image("WFI", 5, 1.15))
    frames[-1].add_finding(Finding("glare", "caution", "there is glare", inner=10))
    frames[-1].data[:, :18] += 1e9
    with pytest.warns(InputWarning, match="0.8.. times NFI's"):
        table = mean_profile(frames, EDGES, solar_flux=FLUX)
    assert table["mean"].value == pytest.approx(1.15 * TRUE, rel=0.006)
    assert list(table["images"]) == [2, 2, 5, 5, 3, 3, 2, 2]
    assert table["usable"].all() and list(table["quality"][-3:]) == ["caution", "good", "good"]
    assert table["mean_nfi"].value[:4] == pytest.approx(1.3 * TRUE[:4], rel=0.003)
    assert (table["systematic_cameras"] / table["mean"]).value == pytest.approx(0.25 / 1.15 / 2, rel=0.03)


def test_own_errors_average_down_and_shared_ones_do_not():
    frames = [image("WFI", hour) for hour in range(4)]
    for frame in frames:
        frame.add_error(ErrorTerm("drift", 2e6, "image", "measured", False, kind="additive"))
    one, four = (mean_profile(frames[:count], EDGES, solar_flux=FLUX) for count in (1, 4))
    assert four["error"].value == pytest.approx(one["error"].value / 2)
    assert four["systematic_own"].value == pytest.approx(1, rel=1e-3)
    assert four["systematic_shared"].value == pytest.approx(0.04 * four["mean"].value)
    assert list(four["usable"][:3]) == [False, False, True]


def test_an_unknown_error_stays_unknown():
    frames = [image("WFI", hour) for hour in range(2)]
    for frame in frames:
        frame.drop_errors("additive")
    with pytest.warns(gcicorr.CalibrationWarning, match="without the solar flux"):
        table = mean_profile(frames, EDGES)
    assert np.isnan(table["systematic"]).all() and not table["usable"].any()
    assert table["mean"].value[2:] == pytest.approx(TRUE[2:], rel=0.005)


def test_a_model_is_its_closed_form_at_earths_distance_from_the_sun():
    (row,) = mean_profile(image("WFI", 12), [4.99, 5.01], solar_flux=FLUX)
    column = 16840.9 * 5 ** (1 - 2.7464) * beta(0.5, (2.7464 - 1) / 2) * 6.371e8
    g = 5.434e-15 * FLUX / 0.9958**2
    assert row["model_zoennchen_2015_solar_maximum"].value == pytest.approx(1e-6 * g * 7 / 6 * column, 1e-3)


def test_the_command_writes_each_format_from_the_limb_to_30_radii(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for channel in ("NFI", "WFI"):
        gcicorr.write(image(channel, 1, SIMULATE=True), tmp_path / f"{channel}.fits")
    for words in ("a.csv --figure a.png", "a.nc"):  # The second finds the first one's files among its inputs.
        assert main(f"profile . --jobs 1 --output-file {words}".split()) == 0
    table = Table.read("a.csv")
    assert (table["inner"][0], table["outer"][-1]) == (1, 30)
    seen = (table["inner"] > 1.1) & (table["outer"] < 22)
    assert np.asarray(table["mean"][seen]) == pytest.approx(1e4 / table["radius"][seen] ** 2, rel=0.01)
    assert np.isnan(table["mean"][-1]) and 0 < table["coverage"][-1] < 0.2
    with netCDF4.Dataset("a.nc") as dataset:
        assert dataset["mean"].units == "1e6 cm-2 s-1"
        assert dataset["mean"][seen].data == pytest.approx(table["mean"][seen])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
