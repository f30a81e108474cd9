"""The registry: installed plugins, local files, and every kind of thing that they can add."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from engine.kit import OFFSET, PROCESS, WFI, contents, records, save

import gcicorr
from gcicorr.engine.plugins.registry import registry

HOOKED = OFFSET + "\nfrom gcicorr import hookimpl\n@hookimpl\ndef gcicorr_steps():\n    return [Offset]\n"

EVERYTHING = """
from pathlib import Path
import numpy as np
from astropy.nddata import CCDData
import gcicorr
from gcicorr import hookimpl

class Level(gcicorr.Reference):
    kind, suffix = "level", ".level"

    def __init__(self, value):
        self.value = value

    @classmethod
    def recognises(cls, path):
        return path.read_bytes().startswith(b"level ")

    @classmethod
    def read(cls, path):
        return cls(float(path.read_text().split()[1]))

    def write(self, path):
        path.write_text(f"level {self.value}")

class MeanExposure(gcicorr.Calibration):
    name, makes = "mean_exposure", "level"

    def summarize(self, ccd, refs):
        return {"seconds": ccd.meta["EXPTIME"]}

    def combine(self, group, refs):
        return Level(np.mean([group.summary(seen)["seconds"] for seen in group.observations]))

class Lower(gcicorr.Step):
    name, references = "lower", ("level",)

    def process(self, ccd, refs):
        ccd.data -= refs.level.value
        return ccd

class Npy(gcicorr.Reader):
    name, suffixes = "npy", (".npy",)

    def read(self, path, index):
        return CCDData(np.load(path), unit="adu")

gcicorr_steps = hookimpl(lambda: [Lower])
gcicorr_calibrations = hookimpl(lambda: [MeanExposure])
gcicorr_references = hookimpl(lambda: [Level])
gcicorr_readers = hookimpl(lambda: [Npy])
gcicorr_pipelines = hookimpl(lambda: [Path(__file__).with_name("levelled.yaml")])
"""


@pytest.fixture
def install(desk, monkeypatch):
    """Return a function that puts a distribution with one entry point on the path."""
    installed = []

    def install(name, code):
        save(f"site/{name}.py", code)
        save(f"site/{name}-1.2.dist-info/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
        save(f"site/{name}-1.2.dist-info/entry_points.txt", f"[gcicorr]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(desk / "site")
        installed.append(name)
        registry.cache_clear()

    yield install
    for name in installed:
        sys.modules.pop(name, None)
    registry.cache_clear()


@pytest.fixture
def everything(desk):
    save("levelled.yaml", "suffix: low\nsteps: {lower: }\ncalibrations: {mean_exposure: }")
    return save("everything.py", EVERYTHING)


def added(path):
    return np.nanmedian(gcicorr.read(path).data - gcicorr.read(WFI).data)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import no_such_module", "ModuleNotFoundError"),
        ("raise SystemExit(3)", "SystemExit"),
        (HOOKED.replace("gcicorr_steps", "gcicorr_step"), "Did you mean 'gcicorr_steps'"),
        (HOOKED.replace("[Offset]", "[Offset, 5]"), "5 is not a subclass of gcicorr.Step"),
        (HOOKED.replace("gcicorr_steps()", "gcicorr_steps(extra)"), "extra"),
    ],
    ids=["import", "exit", "misspelt hook", "not a step", "wrong signature"],
)
def test_a_broken_plugin_costs_one_warning_and_the_others_load(gci, install, code, cause):
    install("a_broken", code)
    install("b_sound", HOOKED)
    shown = gci("list")
    (warning,) = shown.err.splitlines()
    assert warning.startswith("warning: plugin a_broken of a_broken 1.2 was not loaded")
    assert cause in warning
    assert [line.split()[:4] for line in shown.out.splitlines() if " offset " in line[:20]] == [
        ["step", "offset", "b_sound", "1.2"]
    ]


def test_a_plugin_cannot_take_a_built_in_name(gci, install, desks, clean):
    shutil.rmtree("cal"), shutil.copytree(desks / "done/cal", "cal")
    install("usurper", HOOKED.replace('"offset"', '"deblur"'))
    assert "step 'deblur' of usurper 1.2 clashes with gcicorr" in gci(*PROCESS, "l1b").err
    assert contents("out") == clean
    gci("run", "usurper.Offset", WFI)
    assert records("wfi1_deblur.fits")["deblur"].package == "usurper 1.2"
    gci("run", "wfi1_deblur.fits", WFI, "--suffix=again")
    assert added("wfi1_again.fits") == 1


def test_a_name_that_two_plugins_claim_must_be_spelt_out(gci, install):
    install("one", HOOKED)
    install("two", HOOKED.replace("1.0", "2.0"))
    assert (
        "name one of one.Offset (one 1.2) or two.Offset (two 1.2)" in gci("run", "offset", WFI, status=2).err
    )
    gci("run", "two.Offset", "--save-parameters", "saved.yaml")
    gci("run", "saved.yaml", WFI)
    assert added("wfi1_offset.fits") == 2


def test_a_local_step_needs_no_packaging_and_an_edit_redoes_its_products(gci, desk):
    save("offset.py", OFFSET)
    gci("run", "offset.py", WFI)
    assert "1 skipped" in gci("run", "offset.py:Offset", WFI).err
    save("offset.py", OFFSET.replace("+=", "-="))
    gci("run", "offset.py", WFI)
    assert added("wfi1_offset.fits") == -1


def test_a_product_of_a_local_step_is_repeated_only_with_that_file(gci, desk):
    gci("run", save("offset.py", OFFSET), WFI, "--amount=4")
    assert "comes from offset.py" in gci("run", "wfi1_offset.fits", WFI, status=2).err
    save("offset.py", OFFSET + "# edited")
    shown = gci("run", "wfi1_offset.fits", WFI, "--plugin=offset.py", "--suffix=again")
    assert "the product was made with offset.py" in shown.err
    assert added("wfi1_again.fits") == 4


@pytest.mark.parametrize(
    ("code", "name", "message"),
    [
        ("def (", "step.py", "step.py: SyntaxError"),
        ("x = 1", "step.py", "defines 0 steps"),
        (OFFSET, "step.py:Ofset", "Did you mean 'offset'"),
        (OFFSET, "other.py", "No such file"),
        ("", "no_such.module.Step", "cannot import no_such.module.Step"),
    ],
)
def test_a_faulty_local_step_is_a_usage_error(gci, desk, code, name, message):
    save("step.py", code)
    assert message in gci("run", name, WFI, status=2).err


def test_a_required_parameter_is_asked_for(gci, desk):
    save("offset.py", OFFSET.replace(" = 1.0", ""))
    assert "--amount  (float; default: required)" in gci("run", "offset.py", "--help").out
    assert "offset.amount: Field required" in gci("run", "offset.py", WFI, status=2).err
    gci("run", "offset.py", WFI, "--amount", "-2")
    assert added("wfi1_offset.fits") == -2


def test_a_plugin_adds_a_calibration_a_kind_of_reference_and_a_pipeline(gci, everything):
    common = ("--plugin", everything, "--caldb=cal")
    gci("process", "l1b", "--pipeline=levelled", *common)
    assert added("wfi1_low.fits") == pytest.approx(-2100, abs=0.5)  # The mean of 3600, 3600, 600 and 600 s.
    gci("caldb", "withdraw", "sky1_l1b.fits", *common)
    gci("run", "levelled", WFI, *common)
    assert added("wfi1_low.fits") == pytest.approx(-2600, abs=0.5)
    gci("caldb", "add", save("measured.txt", "level 7"), *common)
    gci("run", "lower", WFI, *common)
    assert added("wfi1_lower.fits") == pytest.approx(-7, abs=0.5)
    assert (
        "mean_exposure: not brought up to date" in gci("caldb", "restore", "sky1_l1b.fits", "--caldb=cal").err
    )


def test_a_local_reader_and_kind_of_reference_work_on_other_processes(gci, everything):
    Path("arrays").mkdir()
    for number in (10, 20):
        np.save(f"arrays/{number}.npy", np.full((3, 3), number))
    level = save("seven.txt", "level 7")
    gci("run", "lower", "arrays", "--plugin", everything, "--override_level", level, "--jobs=2")
    assert [gcicorr.read(f"{number}_lower.fits").data[0, 0] for number in (10, 20)] == [3, 13]


def test_hooks_see_every_step_and_cannot_change_a_result(gci, desk, clean):
    code = """
        from gcicorr import hookimpl

        @hookimpl
        def gcicorr_before_step(step, ccd):
            ccd.data[:] = 0
            print(step.name)

        @hookimpl
        def gcicorr_after_step(step):
            if step.name == "radiance":
                raise RuntimeError("oops")
    """
    shown = gci(*PROCESS, "l1b", "--plugin", save("hooks.py", code))
    assert shown.out.split()[-4:] == ["cross_cal", "iph_subtract", "deblur", "radiance"]
    assert (
        shown.out.split().count("star_mask") == 4
    )  # Once a frame, though two serve calibration and science.
    assert "hooks.py failed: RuntimeError: oops" in shown.err
    assert contents("out") == clean
    assert gci("run", "star_mask", WFI).out == ""
