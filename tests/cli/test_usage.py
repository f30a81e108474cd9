"""Wrong usage exits with status 2 and one line, before any work."""

import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from engine.kit import WFI, contents, save

import gcicorr
from gcicorr.cli.parser import build
from gcicorr.engine.plugins.registry import registry

PROCESS = "process l1b --caldb cal --output-dir out"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("proces l1b", "Did you mean 'process'?"),
        ("caldb verfy", "Did you mean 'verify'?"),
        ("caldb list --calbd cal", "Did you mean '--caldb'?"),
        ("caldb list", "--caldb DIR or GCICORR_CALDB"),
        ("caldb add --caldb cal", "give at least one reference file"),
        ("caldb verify --caldb nowhere", "no calibration database here"),
        ("run", "name a step"),
        ("run deblur", "give at least one input"),
        (f"run {WFI}", "name a step or a pipeline before the inputs"),
        ("run deblurr l1b", "Did you mean 'deblur'?"),
        ("run DEBLUR l1b", "Did you mean 'deblur'?"),
        ("run gcicorr.steps.DeblurSetp l1b", "Did you mean 'DeblurStep'?"),
        ("run gone.yaml l1b", "gone.yaml: No such file"),
        ("run star_mask l1b --treshold=4", "Did you mean 'threshold'?"),
        ("run star_mask l1b --threshold=low", "star_mask.threshold = 'low'"),
        ("run star_mask l1b --threshold", "star_mask.threshold = 'true'"),
        ("run star_mask l1b --self=1", "has no parameter 'self'"),
        ("run star_mask l1b --outptu-dir out", "Did you mean '--output-dir'?"),
        ("run star_mask l1b --job=2", "Did you mean '--jobs'?"),
        ("run star_mask l1b --jobs=0", "not a whole number from 1 up"),
        ("run star_mask l1b --format=fit", "Did you mean 'fits'?"),
        ("run star_mask l1b --suffix=../up", "cannot be part of a file name"),
        (f"run star_mask {WFI} --output-file=a.fits --format=netcdf", "does not suit the format"),
        (f"run star_mask {WFI} --output-file=nfi/../nfi.fits", "this is a folder"),
        ("run star_mask l1b --output-dir=quick.yaml/out", "cannot make the output folder"),
        ("run star_mask l1b --log-file=nfi", "cannot write the log"),
        ("run star_mask l1b --save-parameters=nfi", "cannot write the parameters"),
        ("run star_mask l1b --caldb=nowhere", "no calibration database here"),
        ("run deblur l1b", "no psf reference for WFI/LyaN on 2027-04"),
        ("run deblur l1b --override_pfs=a.fits", "Did you mean 'override_psf'?"),
        ("run deblur l1b --override_psf=gone.fits", "no such file, given as the psf reference"),
        (f"run deblur l1b --override_psf={WFI}", "it is an exposure, not a PSF"),
        ("run l1b_to_l1c l1b --caldb=cal", "give 'gcicorr process' or 'gcicorr run iph_map'"),
        ("process l1b", "--caldb DIR or GCICORR_CALDB"),
        ("process l1b --caldb quick.yaml", "no calibration database here"),
        ("process l1b --caldb cla --output-dir out", "cla: no calibration database here"),
        ("run iph_map l1b --caldb cla", "check --caldb"),
        ("caldb list --caldb cla", "no calibration database here"),
        ("caldb status --caldb cla", "no calibration database here"),
        ("caldb --caldb cal lsit", "Did you mean 'list'?"),
        ("caldb status gone --caldb cal", "gone: no such folder of products"),
        ("caldb redo gone --caldb cal", "gone: no such folder of products"),
        ("caldb prune gone --caldb cal", "gone: no such folder of products"),
        ("caldb prune l1b --caldb cal", "there is no product here, so nothing was removed"),
        (f"{PROCESS} --tolerance=-1", "not a fraction from 0 up"),
        (f"{PROCESS} --data-version=one", "must be numbers with dots"),
        (f"{PROCESS} --pipeline l1b_to_l2c", "Did you mean 'l1b_to_l1c'?"),
        (f"{PROCESS} --steps.debulr.skip=true", "Did you mean 'deblur'?"),
        (f"{PROCESS} --steps.deblur.skpi=true", "Did you mean 'skip'?"),
        (f"{PROCESS} --steps.deblur.use=deblur_publsihed", "Did you mean 'deblur_published'?"),
        (f"{PROCESS} --steps.iph_map.resolution=0.7", "iph_map.resolution = '0.7'"),
        (f"{PROCESS} --steps.deblur=false", "Did you mean '--steps.SLOT.PARAM=VALUE'?"),
        (f"{PROCESS} --step.deblur.skip=true", "Did you mean '--steps.deblur.skip=VALUE'?"),
        (f"{PROCESS} --noise-gain=1", "Did you mean 'steps.deblur.noise_gain'?"),
        (f"{PROCESS} --ovewrite", "Did you mean '--overwrite'?"),
        (f"{PROCESS} --steps.star_mask.after=deblur", "slot star_mask must come before iph_subtract"),
        (f"{PROCESS} --steps.fill_holes.use=star_mask", "would apply star_mask twice"),
        (f"{PROCESS} --steps.cross_cal.remove", "cross_cal must come before slot iph_subtract"),
    ],
)
def test_wrong_usage(gci, desk, command, message):
    Path("nfi.fits").mkdir()
    before = contents(desk)
    shown = gci(*shlex.split(command), status=2)
    assert shown.err.splitlines() == shown.errors[:1]
    assert message in shown.err
    assert contents(desk) == before
    assert not Path("out").exists()


@pytest.mark.parametrize("kind", ["responsivity", "solar_flux"])
def test_a_missing_reference_says_how_to_add_it_even_beside_a_bad_input(gci, desk, kind):
    others = [path for path in Path("reference").iterdir() if not path.name.startswith(kind)]
    gci("caldb", "add", "--caldb=few", *others)
    shown = gci("process", "l1b", save("a.fits", "junk"), "--caldb=few", "--output-dir=out", status=2)
    assert f"no {kind} reference for WFI/LyaN" in shown.errors[-1]
    assert "gcicorr caldb add --caldb DIR" in shown.errors[-1]
    assert not Path("few/summaries").exists()


@pytest.mark.slow
def test_a_missing_psf_stops_only_a_pipeline_that_does_not_measure_it(gci, desk):
    gci("caldb", "add", "--caldb=few", *Path("reference").glob("*.csv"))
    words = ("process", "l1b", "--pipeline=quick.yaml", "--caldb=few", "--output-dir=out")
    assert "no psf reference for WFI/LyaN" in gci(*words, "--steps.psf_fit.skip=true", status=2).err
    assert "2 done" in gci(*words).err


def test_two_steps_of_one_correction_may_serve_different_channels(gci, desk):
    save(
        "p.yaml", "steps: {star_mask: {channels: NFI}, other: {use: star_mask, channels: WFI, threshold: 9}}"
    )
    gci("run", "p.yaml", WFI)
    assert [record.status for record in gcicorr.history(gcicorr.read("wfi1_p.fits"))] == [
        "skipped",
        "complete",
    ]


@pytest.mark.parametrize("words", [[], ["--help"], ["caldb"], ["run", "--help"], ["process", "-h"]])
def test_help_is_not_an_error(gci, words):
    assert gci(*words).out.startswith("usage: gcicorr")


def commands(parser=None, words=()):
    yield words
    for name, nested in (parser or build()).commands.items():
        yield from commands(nested, (*words, name))


@pytest.mark.parametrize("words", list(commands()), ids=" ".join)
def test_the_help_of_every_command(gci, words):
    assert gci(*words, "--help").out.startswith(" ".join(("usage: gcicorr", *words)))


def test_the_help_of_every_step_calibration_and_pipeline(gci):
    offers = [offer for kind in ("step", "calibration", "pipeline") for offer in registry().all(kind)]
    assert len(offers) > 20
    for offer in offers:
        shown = gci("run", offer.name, "--help").out
        assert shown.startswith(f"usage: gcicorr run {offer.name} ")
        assert all(f"--{name} " in shown for name in getattr(offer.value, "model_fields", ()))


@pytest.mark.parametrize(
    "command",
    [
        "caldb --caldb cal list",
        "--caldb=cal caldb list",
        "caldb --verbose list --caldb cal",
        "-v caldb list --caldb cal",
    ],
)
def test_shared_options_may_come_before_the_command(gci, desk, command):
    assert gci(*command.split()).out == gci("caldb", "list", "--caldb=cal").out


def test_verbose_shows_each_step(gci, desk):
    assert "star_mask: running" in gci("run", "star_mask", WFI, "--verbose").err


def test_the_version(gci):
    assert gci("--version").out == f"gcicorr {gcicorr.__version__}\n"


@pytest.mark.parametrize(
    ("word", "heavy"), [("--help", {"numpy", "astropy"}), ("list", {"torch", "sunpy.map"})]
)
def test_light_commands_import_nothing_heavy(word, heavy):
    code = (
        "import sys; from gcicorr.cli import main; main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    )
    result = subprocess.run([sys.executable, "-c", code, word], capture_output=True, text=True, check=True)
    assert "calibration" in result.stdout
    assert "gcicorr.cli.parser" in result.stderr.split()
    assert not heavy & set(result.stderr.split())
