"""Centring L1C, on made-up WFI images whose pointing errors are known."""

import numpy as np
import pytest
from report.images import made_up
from scipy.special import erfc

import gcicorr
from gcicorr.cli import main
from gcicorr.instrument.observation import view_of
from gcicorr.steps import CentreStep

JITTER = np.random.default_rng(5).normal(0, 0.3, (10, 2))


def image(day, error, *, disk=1.0, masked=True, dusk=lambda radius: 0):
    """Return an image in which Earth is `error` pixels from its stated place, and the day side brightens."""

    def rayleigh(radius, azimuth):
        exosphere = 6e4 / (1 + (radius / 2) ** 2.6) * (1 + dusk(radius) * np.cos(azimuth))
        light = exosphere + disk * 3e4 * erfc((radius - 1) / 0.2)
        return light * (1 + (0.08 + 0.004 * day) * np.cos(azimuth - 0.5))

    cards = {"CHANNEL": "WFI", "DATE-OBS": f"2026-03-{10 + day}T12:00:00"}
    frame = made_up(rayleigh, sigma=None, scale=6e-4, roll=30, mirrored=True, **cards)
    frame.data *= np.random.default_rng(day).normal(1 + 0.01 * day, 0.015, frame.shape)
    frame.wcs = frame.wcs.deepcopy()
    frame.wcs.wcs.crpix -= error
    frame.wcs.wcs.set()
    if masked:
        frame.data[view_of(frame).radius < 1] = np.nan
    return frame


def left(frame):
    """Return how far Earth's stated place is from its true one, and the stated errors that are its own."""
    own = [term.size for term in frame.budget.of_kind("pointing") if not term.shared]
    return np.array(view_of(frame).earth_pixel) - 32, np.linalg.norm(own)


@pytest.fixture(scope="module")
def caldb(tmp_path_factory):
    folder = tmp_path_factory.mktemp("centre")
    (folder / "in").mkdir()
    for day, error in enumerate(JITTER):
        frame = image(day, error)
        if day == 7:  # One neighbour is spoilt.
            frame.data[:, 36:] *= 3
        gcicorr.write(frame, folder / "in" / f"day{day}_l1c.fits")
    assert main(["run", "centre_fit", str(folder / "in"), "--caldb", str(folder / "cal")]) == 0
    return folder / "cal"


def test_images_with_a_masked_disk_are_centred_on_their_neighbours(caldb):
    results = [left(CentreStep.call(image(day, JITTER[day]), caldb=caldb)) for day in range(1, 7)]
    errors, stated = map(np.array, zip(*results, strict=True))
    assert np.std(np.diff(errors, axis=0)) / np.sqrt(2) < 0.05
    assert (np.abs(errors) < 2.5 * stated[:, None]).all()
    assert np.median(stated) < 0.2


@pytest.mark.parametrize("dusk", [lambda radius: 0.05 * (radius > 3.2), lambda radius: 0.01 * radius])
def test_a_real_change_of_asymmetry_is_not_taken_for_pointing(caldb, dusk):
    calm, stormy = (CentreStep.call(image(4, JITTER[4], **how), caldb=caldb) for how in ({}, {"dusk": dusk}))
    assert np.abs(left(stormy)[0] - left(calm)[0]).max() < 0.15  # A fifth of the change at 5 radii.


@pytest.mark.parametrize("pixels", [1, 2, 3, 5, 10])
def test_a_large_shift_is_measured_within_its_error_or_flagged(caldb, pixels):
    frame = CentreStep.call(image(4, (pixels, 0)), caldb=caldb)
    error, stated = left(frame)
    assert np.abs(error).max() < 2.5 * stated or (pixels > 1 and frame.verdict.get("not_centred"))


def test_a_disk_that_shows_needs_no_neighbours():
    error, stated = left(CentreStep.call(image(0, (0.8, -0.6), masked=False)))
    assert np.abs(error).max() < 0.1
    assert stated < 0.2


@pytest.mark.parametrize("how", [{}, {"masked": False, "disk": 0}])
def test_with_no_limb_and_no_neighbours_the_header_stands(how):
    error, stated = left(CentreStep.call(image(0, (0.8, -0.6), **how)))
    assert (error, stated) == (pytest.approx([-0.8, 0.6]), 0.5)
