"""The imitation of the public L1C."""

from dataclasses import replace
from datetime import timedelta

import netCDF4
import numpy as np
import pytest

import gcicorr
from gcicorr.simulate import PRESETS, Exposure, Simulator, Truth, imitate_official, write_campaign

CAMPAIGN = PRESETS["tiny_flight"].changed(
    days=2,
    schedule={"off_nadir_wfi": 1, "off_nadir_nfi": 0, "oob_sequences": 0},
    official={"ratio": 0.8, "gradient": 0.03, "gradient_angle": 0, "floor": (20, -50)},
)
WFI = Exposure("WFI", "LyaN", CAMPAIGN.start, 3600, scored=True)


def test_an_image_is_the_gain_times_the_exosphere_plus_the_floor_and_clutter():
    frame, truth = imitate_official(Simulator(CAMPAIGN).scene(WFI))
    sigmas = (frame.data - truth.gain * truth.exosphere - truth.floor) / truth.noise
    assert abs(np.nanmedian(sigmas)) < 0.2 and np.nanmax(sigmas) > 5
    assert (truth.gain / truth.flaws.flat)[64, [0, 64]] == pytest.approx([0.8 * 0.97, 0.8], rel=1e-4)
    assert truth.floor.mean() / 1e6 == pytest.approx(-50, abs=25)
    assert not 0.5 < np.nanmedian(frame.sigma / truth.noise) < 2


def test_the_floor_drifts_and_its_pattern_is_fixed_on_the_sky():
    drifting = Simulator(CAMPAIGN.changed(official={"floor_pattern": 0}))
    fixed = Simulator(
        CAMPAIGN.changed(official={"floor_drift": 0, "floor_scatter": 0}, flaws={"pointing_pixels": (0, 0)})
    )
    first = replace(WFI, pointing=(200, 0))
    exposures = (first, replace(first, start=first.start + timedelta(days=1)))
    assert np.ptp([imitate_official(drifting.scene(each))[1].floor.mean() for each in exposures]) > 1e5
    today, tomorrow = (imitate_official(fixed.scene(each))[1].floor for each in exposures)
    assert np.ptp(today) > 3e6 and (today == tomorrow).all()


@pytest.mark.parametrize("release", [1, 2])
def test_the_files_have_only_known_variables_and_read_back(tmp_path, release):
    write_campaign(CAMPAIGN, tmp_path, format="official", release=release, all_truth=True)
    assert [path.name for path in (tmp_path / "reference").iterdir()] == ["solar_flux.csv"]
    path = tmp_path / "l1c" / "CARRUTHERS_GCI-WFI_L1C_20260402_v1.3.nc"
    with netCDF4.Dataset(path) as dataset:
        assert not {"filter", "n_frames", "fits_header", "DQ"} & set(dataset.variables)
        assert ("mask_fov" in dataset.variables) == (release == 1) and dataset.TEXT.startswith("Simulated")
    wanted, truth = imitate_official(Simulator(CAMPAIGN).scene(replace(WFI, scored=False)))
    np.testing.assert_allclose(gcicorr.read(path, index=0).data, wanted.data, rtol=1e-6)
    stored = Truth.read(tmp_path / "truth" / "gci_wfi_20260402T000000_truth.fits")
    np.testing.assert_array_equal(stored.floor, truth.floor)


def test_an_l1b_campaign_replaces_an_imitation(tmp_path):
    write_campaign(CAMPAIGN, tmp_path, format="official")
    write_campaign(CAMPAIGN, tmp_path)
    assert not list((tmp_path / "l1c").iterdir()) and list((tmp_path / "l1b").iterdir())
