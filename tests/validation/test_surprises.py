"""The studies of the verdict and of ageing: their judges, and the verdict on small spoilt campaigns."""

from dataclasses import replace

import numpy as np
import pytest

from gcicorr import Pipeline
from gcicorr.engine.batch.tally import Tally
from gcicorr.simulate import PRESETS
from gcicorr.validation import ageing, surprises
from gcicorr.validation.rehearsal import rehearse
from gcicorr.validation.study import FULL
from gcicorr.validation.surprises import Judged

SMALL = PRESETS["tiny_flight"].changed(days=12, schedule={"scored_pairs": 2})


def image(quality, worst, is_sound=False):
    sigmas = np.r_[worst, np.tile([-0.8, 0.8], 23)]
    return Judged("ghost", is_sound, quality, sigmas, sigmas / 200)


def test_a_wrong_image_fails_the_study_only_if_it_passes_for_good():
    assert not surprises.STUDY.judge([image("caution", 9), image("good", 3)]).failures
    findings = surprises.STUDY.judge([image("good", -4.5), image("good", 1)])
    assert findings.failures == ["ghost: 1 of 2 images are wrong and pass for good"]
    assert findings.rows[-1] == ["all", 2, 2, 1, 1, 0, 0, "4.5", "2.2"]


def test_a_warning_that_is_always_on_fails_it_too():
    sound = [image("good", 1, is_sound=True)] * 4 + [image("caution", 1, is_sound=True)]
    assert surprises.STUDY.judge(sound).failures == ["only 4 of 5 sound images are good"]


def test_the_larger_flaws_are_three_times_those_of_flight():
    plan = {each.name: each.campaign for each in surprises.STUDY.plan(FULL, 0)}
    assert plan["flat field x 3"].flaws.vignetting == 3 * plan["none"].flaws.vignetting > 0
    assert len({each.seed for each in plan.values()}) == len(plan)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["flat field x 3", "pickup"])
def test_no_wrong_image_of_a_small_campaign_passes_for_good(name):
    tally = Tally()
    # Pixels as coarse as these would alone keep every WFI image from being good.
    pipeline = Pipeline.load().with_settings(override_priors={"iph.max_pixel": 0.75})
    images = rehearse([replace(surprises.surprising(name, SMALL), pipelines={"default": pipeline})], tally)
    assert not tally.failed and len(images) == 4
    assert not [each for each in images if each.is_wrong and each.quality == "good"]
    assert all(each.quality != "bad" for each in images if each.is_sound)


@pytest.mark.parametrize(
    ("channel", "found", "error", "passes"),
    [
        ("WFI", -4.0, 0.8, True),
        ("WFI", -3.0, 0.8, False),
        ("WFI", -4.0, 0.2, False),
        ("NFI", -3.0, 1.5, True),
    ],
)
def test_a_trend_must_be_within_its_error_and_wfis_within_the_target(channel, found, error, passes):
    failures = ageing.STUDY.judge([ageing.Found("2026-04-02", channel, -5.0, found, error)]).failures
    assert (not failures) == passes


def test_every_other_campaign_of_the_ageing_study_does_not_age():
    losses = [each.campaign.flaws.ageing_per_year[1] for each in ageing.STUDY.plan(FULL, 0)]
    assert set(losses[1::2]) == {0} and np.expm1(-losses[0] * 30 / 365.25) == pytest.approx(-0.05, abs=0.003)
