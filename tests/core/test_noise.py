"""The noise state of a frame, and the cards that store it."""

import numpy as np
import pytest

import gcicorr
from gcicorr import InputError, StepOrderError
from gcicorr.core.frame import as_frame
from gcicorr.steps import DeblurStep, FillHolesStep, StripeSubtractStep
from gcicorr.steps.published.fill_holes import PublishedFillHolesStep
from gcicorr.toolkit import NoiseState, record_correlation


def noisy_frame():
    return as_frame(np.random.default_rng(0).normal(100, 3, (64, 64)))


def test_reading_the_state_changes_nothing():
    frame = noisy_frame()
    assert frame.noise == NoiseState() and frame.noise.area == 1 and frame.noise.input_correlation.is_white
    assert frame.sigma is None and not frame.meta


def test_the_state_survives_a_file_in_the_released_cards(tmp_path):
    frame = noisy_frame()
    frame.update_noise(is_measured=True, input_x=(0.25, 0.01), cutoff=0.2)
    record_correlation(frame, 2.5, [0.5, 0.1])
    gcicorr.write(frame, tmp_path / "frame.fits")
    again = gcicorr.read(tmp_path / "frame.fits")
    assert again.noise == frame.noise and again.noise.is_from_deblur
    assert [again.meta[key] for key in ("NOISEX2", "CORRAREA", "CORR2", "DBCUTOFF")] == [0.01, 2.5, 0.1, 0.2]


def test_a_new_correlation_leaves_nothing_of_the_old_one():
    frame = noisy_frame()
    frame.update_noise(lags=(0.4, 0.3, 0.2, 0.1), off_axis=tuple(np.arange(10) / 100), rms=2.0)
    assert frame.meta["CORR3_2"] == 0.04 and frame.noise.covariance[2, 3] == pytest.approx(4 * 0.04)
    record_correlation(frame, 1.5, [0.2])
    assert frame.noise.covariance.tolist() == [0.2] and set(frame.meta) == {"CORRAREA", "CORR1"}


def test_a_damaged_card_is_named():
    frame = noisy_frame()
    frame.meta.update(CORR1=0.3, CORR2="high")
    with pytest.raises(InputError, match="CORR2 = 'high'"):
        _ = frame.noise


@pytest.mark.parametrize("step", [StripeSubtractStep, FillHolesStep, PublishedFillHolesStep])
def test_steps_that_need_the_detectors_noise_are_refused_after_deblurring(step):
    sharp = DeblurStep.call(noisy_frame(), override_psf=np.outer(*[np.hanning(7)] * 2))
    with pytest.raises(StepOrderError, match="must come before deblur"):
        step.call(sharp)
