"""Calibrations that refine a supplied reference: what each may see, and when work is redone."""

import shutil
from pathlib import Path

import pytest
from engine.kit import WFI, contents, edit, records, save
from engine.toy import PLUGIN, calls, gain, process

from gcicorr.caldb.catalog import WITHDRAWN
from gcicorr.caldb.database import Database
from gcicorr.engine.batch.processing import commands
from gcicorr.engine.batch.processing.producer import Producer
from gcicorr.engine.batch.workers import Workers, attempt


def test_steps_get_the_fit_and_a_rerun_changes_nothing(toy):
    process(toy)
    assert gain() == 11
    before = contents("toy"), contents("out")
    assert "0 done, 2 skipped" in process(toy).err
    assert (contents("toy"), contents("out")) == before
    assert not Path("calls.log").read_text()


def test_each_frame_is_prepared_once_for_two_rounds_and_its_product(toy):
    process(toy)
    assert (calls("costly"), calls("gain_fit"), calls("level_fit")) == (4, 4, 4)
    toy("run", "fitted.yaml", "l1b/wfi2_l1b.fits", WFI, "--output-dir=again")
    assert contents("again") == contents("out")


def test_the_fit_is_preferred_only_where_it_belongs(toy):
    process(toy)
    toy("run", "late", WFI)
    assert gain("wfi1_late.fits") == 11
    process(toy, pipeline="plain.yaml")
    assert gain() == 10
    process(toy, "l1b", "--steps.gain_fit.skip=true")
    assert gain() == 10
    process(toy, "l1b", "--override_gain", save("mine.txt", "gain 11.001"))
    assert gain() == 11.001


def test_the_fit_serves_a_user_who_supplies_nothing(toy):
    process(toy, caldb="new")
    assert gain() == 1
    assert records("out/wfi1_l1c.fits")["late"].references["gain"][0].startswith("gain_fit.txt@")


def test_work_is_redone_only_beyond_the_tolerance(toy):
    # Each further frame moves the fit by 0.007 / 11, which is 0.064%.
    words = ("--steps.gain_fit.per_frame=0.007", WFI, "l1b/wfi2_l1b.fits")
    process(toy, *words)
    first = gain()
    assert "0 done, 2 skipped" in process(toy, *words, "l1b/sky1_l1b.fits").err
    assert calls("level_fit") == 1
    assert "Current products: 2 of 2" in toy("caldb", "status", "out").out
    assert toy("caldb", "status", "out", "--tolerance=0.05%").out.count("gain 0.06%") == 2
    # The changes count from what the product used, so two small ones add up.
    assert "2 done, 0 skipped" in process(toy, *words, "l1b/sky2_l1b.fits").err
    assert calls("level_fit") == 3
    assert gain() == pytest.approx(first + 0.014)


def test_no_tolerance_hides_a_change_of_the_input_or_of_a_setting(toy):
    process(toy)
    edit(WFI, data=lambda pixels: pixels + 1)
    assert "1 done, 1 skipped" in process(toy, "l1b", "--tolerance=100").err
    assert "2 done, 0 skipped" in process(toy, "l1b", "--tolerance=100", "--steps.costly.skip=true").err


def test_frames_that_a_fit_leaves_out_are_told_once_and_listed(toy):
    assert process(toy).err.count("was left out: it looks away; likewise") == 1
    assert "was left out" not in process(toy, "l1b", "--steps.gain_fit.per_frame=1").err
    listed = toy("caldb", "list", "--frames").out
    assert listed.count("left out") == listed.count("gain_fit: it looks away") == 2
    assert "gain_fit left out 2 frames" in toy("caldb", "status").out
    toy("caldb", "withdraw", "l1b/sky1_l1b.fits", "l1b/sky2_l1b.fits")
    assert "looks away" not in toy("caldb", "status").out


class Eager(Workers):
    """Stands for local processes: a task that is started runs at once."""

    has_processes = True

    def start(self, function, task):
        outcome = attempt(function, task)
        return lambda: outcome


@pytest.mark.parametrize("inputs_change", [False, True])
def test_a_fit_that_no_step_needs_runs_beside_the_products_and_is_kept_only_if_current(
    toy, monkeypatch, inputs_change
):
    def make(producer, *arguments, make=Producer.make):
        assert calls("level_combine") == 1
        with Database(Path("toy")) as database:
            for frame in list(database.frames.all().values())[:inputs_change]:
                database.set_status(frame.observation, WITHDRAWN)
        make(producer, *arguments)

    counting = 'note("level_combine"); return Level(len(group.observations) + 0 * float('
    save("toy.py", PLUGIN.replace("return Level(float(", counting))
    monkeypatch.setattr(commands, "start_workers", lambda *_: Eager())
    monkeypatch.setattr(Producer, "make", make)
    process(toy)
    (level,) = Path("toy/references/level").iterdir()
    assert (calls("level_combine"), level.read_text()) == (
        (2, "gain 3.0") if inputs_change else (1, "gain 4.0")
    )


def test_groups_fitted_on_workers_give_the_same_database_and_still_report(toy, desk):
    by_pointing = """
    def groups(self, observations):
        return {name: [each for each in observations if each.nadir == (name == "b")] for name in "ab"}

    def combine(self, group, refs):
        __import__("logging").getLogger("gcicorr").info("fitted %s", group.label)
"""
    save("toy.py", PLUGIN.replace("\n    def combine(self, group, refs):\n", by_pointing, 1))
    shutil.copytree("toy", "twin")
    process(toy, "l1b", "--jobs=1")
    assert "fitted a\n" in process(toy, "l1b", "--jobs=2", caldb="twin").err
    assert toy("caldb", "list").out == toy("caldb", "list", caldb="twin").out
