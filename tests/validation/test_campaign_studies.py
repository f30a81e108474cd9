"""The studies of whole campaigns: their plans, their verdicts, and one real rehearsal."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.stats import norm

from gcicorr import Pipeline
from gcicorr.cli import main
from gcicorr.engine.batch.tally import Tally
from gcicorr.simulate import FLAWS, PRESETS, Simulator
from gcicorr.validation import ageing, coverage, flaw_costs, headline, year
from gcicorr.validation.rehearsal import Rehearsal, Score, rehearse
from gcicorr.validation.study import FULL
from gcicorr.validation.targets import TARGETS

START = datetime(2026, 1, 1, tzinfo=UTC)
GAUSSIAN = norm.ppf((np.arange(20) + 0.5) / 20)


def score(rehearsal, pipeline, channel="WFI", **figures):
    perfect = dict.fromkeys(TARGETS["flight"][channel], 0.0) | {"coverage": 68.3, "outer_error": 0.0}
    return Score(rehearsal, 0, pipeline, channel, START, perfect | figures, 0.0, np.empty(0))


def campaigns(wfi, nfi=GAUSSIAN, limb=GAUSSIAN):
    return [
        replace(score("small", "default", channel), seed=seed, background_sigmas=value, limb_sigmas=limb)
        for channel, values in (("WFI", wfi), ("NFI", nfi))
        for seed, value in enumerate(values)
    ]


def test_honest_errors_pass_the_coverage_study():
    findings = coverage.STUDY.judge(campaigns(GAUSSIAN))
    assert not findings.failures and findings.rows[0][1:3] == [20, "70"]


@pytest.mark.parametrize("factor", [2.2, 0.3, np.nan])
def test_errors_that_are_understated_overstated_or_not_stated_fail_it(factor):
    failures = coverage.STUDY.judge(campaigns(factor * GAUSSIAN)).failures
    assert failures and all(text.startswith("WFI at 20-30") for text in failures)
    assert coverage.STUDY.judge(campaigns(GAUSSIAN, limb=factor * GAUSSIAN)).failures[0].startswith("Bins")


def test_coverage_is_tried_on_twenty_different_campaigns_with_every_flaw_at_both_sizes():
    plan = [each.campaign for each in coverage.STUDY.plan(FULL, 0)]
    assert [each.wfi.size for each in plan] == [512] * 20 + [128] * 20
    assert len({each.seed for each in plan}) == 20 and len({each.start.month for each in plan}) > 6
    assert all(each.flaws.stripe_sigmas and each.sky.iph_model == "hot_gas" for each in plan)


def test_the_headline_shows_the_worst_frame_and_judges_only_the_default_method():
    scores = [
        score("bright", "published", iph_bias=30),
        score("flight", "default", iph_bias=0.3),
        score("flight", "default", iph_bias=-0.9),
    ]
    findings = headline.STUDY.judge(scores)
    assert ["IPH bias, %", None, "30.0", None, None, None, "-0.90"] in findings.rows
    assert findings.failures == ["flight, seed 0, WFI 2026-01-01: iph_bias is -0.9"]


def test_each_flaw_is_tried_alone_and_may_cost_anything_while_it_is_not_corrected():
    plan = flaw_costs.STUDY.plan(FULL, 0)
    assert [each.name for each in plan] == ["none", *FLAWS]
    assert {each.name for each in plan if "off" in each.pipelines} == flaw_costs.UNCORRECTED.keys()
    scores = [
        score("stripes", "off", outer_bins=9),
        score("stripes", "on"),
        score("pointing", "on", outer_bins=4),
    ]
    findings = flaw_costs.STUDY.judge(scores)
    assert [row[:2] for row in findings.rows] == [["stripes", "off"], ["stripes", "on"], ["pointing", "on"]]
    assert len(findings.failures) == 1 and findings.failures[0].startswith("pointing")


def test_the_year_is_scored_in_every_month_and_fails_on_one_bad_frame():
    [rehearsal] = year.STUDY.plan(FULL, 0)
    assert len({each.start.month for each in Simulator(rehearsal.campaign).schedule if each.scored}) == 12
    late = replace(score("year", "default", outer_sigmas=-3.5), start=START + timedelta(days=100))
    findings = year.STUDY.judge([late, score("year", "default")])
    assert [row[0] for row in findings.rows] == ["2026 Q1", "2026 Q2"]
    assert findings.failures == ["WFI 2026-04-11: outer_sigmas is -3.5"]


def test_ageing_fails_if_wfis_trend_is_missed_or_not_found_at_all():
    cases = {"near": (-4.9, -4.0, 0.8), "far": (0, -1.6, 0.9), "none": (np.nan,) * 3}
    found = [ageing.Found(name, channel, *row) for name, row in cases.items() for channel in ("NFI", "WFI")]
    assert [text.partition(":")[0] for text in ageing.STUDY.judge(found).failures] == [
        "far, WFI",
        "none, WFI",
    ]


@pytest.mark.slow
def test_a_rehearsal_scores_the_products_of_its_pipeline():
    campaign = PRESETS["tiny"].changed(schedule={"wfi_every_hours": None})
    pipeline, tally = Pipeline.load().with_settings({"iph_subtract": {"skip": True}}), Tally()
    nfi, wfi = rehearse([Rehearsal("tiny", campaign, {"sky left in": pipeline})], tally)
    assert not tally.failed and (nfi.channel, wfi.pipeline) == ("NFI", "sky left in")
    assert 50 < wfi.figures["outer_error"] < 95
    assert nfi.limb_sigmas.size == 6 * 24 and nfi.limb_sigmas.mean() > 0.15


@pytest.mark.parametrize(("factor", "status", "text"), [(1, 0, "Every target is met"), (3, 1, "MISSED: WFI")])
def test_the_command_prints_a_studys_table_and_fails_with_it(monkeypatch, capsys, factor, status, text):
    monkeypatch.setattr("gcicorr.cli.validate.rehearse", lambda *_, jobs: campaigns(factor * GAUSSIAN))
    assert main(["validate", "--study", "coverage"]) == status
    output = capsys.readouterr().out
    assert text in output and "simulated campaigns: 20" in " ".join(output.split())


def test_an_unknown_study_is_refused_before_any_work(capsys):
    assert main(["validate", "--study", "paper", "--study", "covrage"]) == 2
    assert "coverage" in capsys.readouterr().err
