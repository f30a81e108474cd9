"""The validation studies, on small samples."""

import math
from dataclasses import replace

import pytest

from gcicorr import InputError, Pipeline
from gcicorr.cli import main
from gcicorr.engine.batch.tally import Tally
from gcicorr.steps import RadianceStep
from gcicorr.validation import bench, cross_calibration, end_to_end, holes
from gcicorr.validation.study import FULL, Figure, Samples, Study, Trial
from gcicorr.validation.suite import STUDIES, run_studies

SMALL = Samples(hole_images=1, cross_cal_images=8, days=12, wfi_every_hours=72, off_nadir=4, scale=0.5)


class TooBright(RadianceStep):
    """Overstate the radiance by half."""

    def process(self, ccd, refs):
        ccd = super().process(ccd, refs)
        ccd.data *= 1.5
        return ccd


@pytest.fixture(scope="module")
def results():
    """Every figure for the default pipeline with a radiance that is half too bright."""
    tally, pipeline = Tally(), Pipeline.load().with_settings(steps={"radiance": {"use": TooBright}})
    rows = run_studies(STUDIES, [pipeline], SMALL, tally)
    assert not tally.failed
    return rows


def values(rows, study):
    return [row.values["l1b_to_l1c"] for row in rows if row.study == study]


@pytest.mark.slow
def test_a_pipeline_that_is_too_bright_misses_the_accuracy_and_nothing_else(results):
    nfi_bias, _, wfi_bias, _ = values(results, "End to end")
    assert (nfi_bias, wfi_bias) == pytest.approx((50, 50), abs=2)
    missed = [(row.study, row.figure.label[:8]) for row in results if row.missed_by]
    assert missed == [("End to end", "NFI mean"), ("End to end", "WFI mean")]


@pytest.mark.slow
def test_the_calibrations_are_found_close_to_the_simulated_truth(results):
    assert values(results, "Cross-calibration") == pytest.approx([0] * 3, abs=1.5)
    assert values(results, "The same, with wings") == pytest.approx([0] * 3, abs=1.5)
    assert values(results, "IPH map")[:2] == pytest.approx([0] * 2, abs=2)
    assert values(results, "IPH in a science image") == pytest.approx([0] * 4, abs=1.5)
    assert values(results, "OOB over Lyman-alpha") == pytest.approx([0] * 2, abs=0.5)


@pytest.mark.slow
def test_well_filled_holes_differ_from_the_noisy_pixels_by_the_noise(results):
    *nfi, nfi_floor = values(results, "Hole filling")[:4]
    assert nfi_floor == pytest.approx(5.6, rel=0.15)
    assert nfi == pytest.approx([nfi_floor / 2**0.5] * 3, rel=0.1)


def test_the_published_filling_worsens_with_the_holes_area(tmp_path):
    trial = Trial(Pipeline.load("l1b_to_l1c_published"), SMALL, 0, tmp_path)
    found = holes.STUDY.measure(holes.STUDY.prepare(trial))
    assert found["WFI 80"] < found["WFI 250"] < found["WFI 540"]
    assert [found["NFI 80"], found["NFI 250"]] == pytest.approx([5.6, 5.9], rel=0.25)
    assert found["NFI 540"] < 1.5 * 6.9  # Ten holes fix this one poorly: a few bad cubics decide it.


def test_the_published_ratios_are_unbiased_under_the_papers_conditions_and_low_with_wings(tmp_path):
    found = []
    for study in (cross_calibration.STUDY, cross_calibration.WITH_WINGS):
        (folder := tmp_path / str(len(found))).mkdir()
        trial = Trial(
            Pipeline.load("l1b_to_l1c_published"), replace(SMALL, cross_cal_images=4, scale=1), 0, folder
        )
        found.append(study.measure(study.prepare(trial)))
    assert abs(found[0]["bias"]) < 0.25 and found[0]["scatter"] < 0.25 and found[1]["bias"] < -1


def test_frames_pass_through_the_disk_in_batches_and_all_six_pairings_are_made(tmp_path, monkeypatch):
    monkeypatch.setattr(bench, "_FILES_AT_ONCE", 3)
    _, ratios = cross_calibration.STUDY.prepare(Trial(Pipeline.load(), SMALL, 0, tmp_path))
    assert len(ratios.pairs["ratio"]) == 2 * 6
    assert not (tmp_path / "l1b").exists()


def fake(measure):
    return Study(
        "Made up", end_to_end.STUDY.figures | {"free": Figure("no limit")}, lambda trial: trial, measure
    )


def within_limits(trial):
    return {"NFI bias": -30, "NFI scatter": 20, "WFI bias": 1.234, "WFI scatter": 0, "free": 1e3}


def published_is_biased(trial):
    return within_limits(trial) | ({"NFI bias": -30.1} if "published" in trial.pipeline.name else {})


def unmeasurable(trial):
    return within_limits(trial) | {"WFI scatter": math.nan}


def broken(trial):
    raise InputError("the fit failed")


@pytest.mark.parametrize(
    ("measure", "status", "text"),
    [
        (within_limits, 0, "meet every requirement"),
        (published_is_biased, 1, "within 30  MISSED by published\n"),
        (unmeasurable, 1, "MISSED by published and default"),
        (broken, 1, "the fit failed"),
    ],
)
def test_the_command_fails_unless_every_requirement_is_shown_to_be_met(
    monkeypatch, capsys, measure, status, text
):
    monkeypatch.setattr("gcicorr.cli.validate.STUDIES", [fake(measure)])
    assert main(["validate", "--jobs", "1"]) == status
    output = capsys.readouterr()
    assert text in output.out + output.err
    assert "Our scenes are simulated. They are not the paper's, and they start at L1B" in output.out


def test_full_mode_and_the_seed_reach_the_studies(monkeypatch, capsys):
    trials = []
    monkeypatch.setattr("gcicorr.cli.validate.STUDIES", [fake(lambda trial: trials.append(trial) or {})])
    main(["validate", "--full", "--seed", "7", "--jobs", "1"])
    assert {(trial.samples, trial.seed) for trial in trials} == {(FULL, 7)}
    assert "500 images for cross-calibration" in " ".join(capsys.readouterr().out.split())
