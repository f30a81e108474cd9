"""``gcicorr run``: naming things, settings, records and logs."""

import json
from pathlib import Path

import pytest
from astropy.io import fits
from engine.kit import NFI, OFFSET, PROCESS, WFI, assert_same_image, contents, edit, names, records, save

import gcicorr


@pytest.mark.parametrize(
    "name", ["star_mask", "star-mask", "gcicorr.steps.StarMaskStep", "gcicorr.steps.star_mask:StarMaskStep"]
)
def test_a_step_goes_by_name_or_dotted_class(gci, desk, name):
    gci("run", name, WFI, "l1b/wfi2_l1b.fits", "--output_dir", "out")
    assert names("out") == ["wfi1_star_mask.fits", "wfi2_star_mask.fits"]


@pytest.mark.parametrize(
    "words",
    [
        ("--psf_width=4", WFI),
        ("--psf-width", "4", WFI),
        (WFI, "--psf-width", "4 pix"),
        ("--steps.star-mask.psf-width=4", "--", WFI),
        ("--psf_width=9", "--psf-width=5", WFI, "--psf_width=4"),
        ("--save_results", WFI, "--psf_width=4"),
    ],
)
def test_a_setting_can_be_spelt_in_many_ways(gci, desk, words):
    gci("run", "star_mask", *words)
    assert records("wfi1_star_mask.fits")["star_mask"].parameters["psf_width"] == 4


def test_the_command_line_wins_over_the_file_as_it_does_in_a_script(gci, desk):
    save(
        "p.yaml",
        "steps: {star_mask: {threshold: 7, psf_width: 4}}\nreferences: {psf: reference/psf_nfi.fits}",
    )
    psf = "reference/psf_wfi.fits"
    gci("run", "p.yaml", WFI, "--steps.star_mask.threshold=9", "--override-psf", psf)
    scripted = gcicorr.Pipeline.load("p.yaml").call(
        WFI, steps={"star_mask": {"threshold": 9}}, override_psf=psf
    )
    assert records("wfi1_p.fits") == records(scripted)
    assert_same_image("wfi1_p.fits", scripted)
    assert (
        records(scripted)["star_mask"].parameters
        == gcicorr.steps.StarMaskStep(threshold=9, psf_width=4).parameters
    )


@pytest.mark.parametrize(
    ("name", "words", "value"),
    [
        ("tolerance: float = 0.0", ["--tolerance", "-2"], -2),
        ("data_version: str = ''", ["--data-version=old"], "old"),
        ("compress: int = 0", ["--compress=3"], 3),
        ("compress: bool = False", ["--compress"], True),
        ("verbose: bool = False", ["--verbose=true"], True),
    ],
)
def test_a_single_steps_parameter_wins_over_a_later_option_of_its_name(gci, desk, name, words, value):
    save("offset.py", OFFSET.replace("amount: float", f"{name}\n    amount: float"))
    gci("run", "offset.py", WFI, *words)
    assert records("wfi1_offset.fits")["offset"].parameters[name.partition(":")[0]] == value


def test_the_tolerance_of_cross_cal_is_its_own_and_that_of_other_steps_the_commands(gci, desk):
    gci("run", "cross_cal", WFI, "--caldb=cal", "--tolerance=0.2")
    assert records("wfi1_cross_cal.fits")["cross_cal"].parameters["tolerance"] == 0.2
    assert "not a fraction" in gci("run", "deblur", WFI, "--caldb=cal", "--tolerance=-1", status=2).err
    gci("run", "deblur", WFI, "--caldb=cal")
    gci("caldb", "add", "--caldb=cal", edit("reference/psf_wfi.fits", data=lambda psf: psf**1.2))
    assert "1 skipped" in gci("run", "deblur", WFI, "--caldb=cal", "--tolerance", "50%").err


def test_use_fills_a_slot_with_another_step(gci, done):
    save("offset.py", OFFSET)
    gci("run", "quick.yaml", WFI, "--caldb=cal", "--steps.deblur.amount=2", "--steps.deblur.use", "offset.py")
    record = records("wfi1_l1c.fits")["deblur"]
    assert (record.step, record.parameters) == ("offset", {"amount": 2})


@pytest.mark.parametrize(
    ("words", "product"),
    [
        (["--suffix=clean"], "wfi1_clean.fits"),
        (["--output_file=a/b.fits"], "a/b.fits"),
        (["--output_file=b", "--output_dir=a"], "a/b.fits"),
        (["--output_file=b", "--format=netcdf"], "b.nc"),
        (["--output_file=b.fits.gz"], "b.fits.gz"),
        (["--output_dir=~/a"], "home/a/wfi1_star_mask.fits"),
    ],
)
def test_products_are_named_as_asked(gci, desk, monkeypatch, words, product):
    monkeypatch.setenv("HOME", str(desk / "home"))
    gci("run", "star_mask", WFI, *words)
    assert list(records(product)) == ["star_mask"]
    assert "1 skipped" in gci("run", "star_mask", WFI, *words).err


@pytest.mark.slow
def test_saved_parameters_reproduce_the_products(gci, desk):
    changes = ("--steps.deblur.noise_gain=1.2", "--steps.body_mask.skip", "--steps.iph_map.inner=12")
    gci(*PROCESS, "l1b", *changes, "--override_psf=reference/psf_wfi.fits", "--save-parameters=kept/all.yaml")
    gci("caldb", "add", "--caldb=fresh", "reference")
    gci("process", "l1b", "--pipeline=kept/all.yaml", "--caldb=fresh", "--output-dir=again")
    assert contents("again") == contents("out")


def test_one_steps_parameters_are_saved_without_inputs_and_stay_settable(gci, desk):
    for threshold in (6, 7):
        gci("run", "star_mask", f"--threshold={threshold}", "--save-parameters", "star.yaml")
    gci("run", "star.yaml", WFI, "--psf_width=4")
    parameters = records("wfi1_star_mask.fits")["star_mask"].parameters
    assert (parameters["threshold"], parameters["psf_width"]) == (7, 4)
    assert "did not write" in gci("run", "star_mask", "--save-parameters", "quick.yaml", status=2).err


@pytest.mark.parametrize("format", ["fits", "netcdf"])
def test_a_products_record_reproduces_it_after_the_database_moved_on(gci, done, format):
    common = (WFI, "--caldb=cal", "--format", format)
    gci(
        "run",
        "quick.yaml",
        *common,
        "--output-dir=first",
        "--steps.deblur.noise_gain=2",
        "--steps.body_mask.skip",
    )
    gci("caldb", "add", "--caldb=cal", edit("reference/psf_wfi.fits", data=lambda psf: psf**1.2))
    gci("caldb", "withdraw", "--caldb=cal", "sky1_l1b.fits")
    (first,) = Path("first").iterdir()
    gci("run", first, *common, "--output-dir=second")
    assert_same_image(Path("second", first.name), first)
    assert records(Path("second", first.name)) == records(first)
    assert "is not in the database; give --override_psf=FILE" in gci("run", first, WFI, status=2).err


def test_a_record_of_a_skip_and_a_later_run_repeats_the_run(gci, desk):
    gci("run", "fill_holes", WFI, "--skip")
    gci("run", "star_mask", "wfi1_fill_holes.fits")
    gci("run", "fill_holes", "wfi1_star_mask.fits", "--output-file=made.fits")
    gci("run", "made.fits", WFI, "--output-file=again.fits")
    assert list(records("again.fits")) == ["star_mask", "fill_holes"]
    assert_same_image("again.fits", "made.fits")


@pytest.mark.parametrize(
    "change",
    [{"parameters": {"use": "trap.py"}}, {"step": "trap.py"}, {"slot": "../up"}, {"parameters": 3}],
    ids=["use", "step", "slot", "type"],
)
def test_a_record_is_data_and_cannot_import_code(gci, desk, change):
    save("trap.py", "open('sprung', 'w').close()")
    gci("run", "star_mask", WFI)
    record = json.loads(fits.getval("wfi1_star_mask.fits", "GCIREC01")) | change
    edit("wfi1_star_mask.fits", GCIREC01=json.dumps(record))
    gci("run", "wfi1_star_mask.fits", WFI, "--output-dir=new", status=2)
    assert not Path("sprung").exists()


def test_no_state_leaks_from_one_input_to_the_next(gci, calibrated):
    gci("run", "quick.yaml", NFI, WFI, "--caldb=cal", "--output-dir=both")
    gci("run", "quick.yaml", WFI, "--caldb=cal", "--output-dir=alone")
    assert contents("alone").items() < contents("both").items()


def test_a_step_out_of_order_or_repeated_fails_that_input(gci, done):
    gci("run", "cross_cal", WFI, "--caldb=cal")
    inputs = ("wfi1_cross_cal.fits", "l1b/wfi2_l1b.fits", "--caldb=cal")
    (error,) = gci("run", "iph_subtract", *inputs, status=1).errors
    assert "wfi2_l1b.fits: cross_cal must come before iph_subtract" in error
    (error,) = gci("run", "cross_cal", *inputs, "--output-dir=new", status=1).errors
    assert "wfi1_cross_cal.fits: cross_cal has already been applied" in error


def test_a_calibration_can_write_its_result_to_a_file_without_a_database(gci, desk):
    frames = (WFI, "l1b/sky1_l1b.fits")
    words = (
        "run",
        "iph_map",
        *frames,
        "--resolution=3",
        "--knot_spacing=15",
        "--override_solar_flux=reference/solar_flux.csv",
    )
    assert "needs a place for its result" in gci(*words, status=2).err
    assert f"wrote {desk}/maps/iph_map.fits" in gci(*words, "--output-dir=maps").err
    gci(*words, "--output-dir=maps", "--resolution=5")
    assert names("maps") == ["iph_map.fits"]
    assert fits.getdata("maps/iph_map.fits").shape == (36, 72)
    gci(*words, "--output-file=mine.fits", "--caldb=cal")
    gci("run", "quick.yaml", WFI, "--caldb=cal", "--override_iph_map=mine.fits")
    assert records("wfi1_l1c.fits")["iph_subtract"].references["iph_map"][0].startswith(f"{desk}/mine.fits@")
    assert "give --overwrite" in gci(*words, "--output-file=quick.yaml", status=2).err


def test_a_calibration_with_no_frame_of_use_fails(gci, desk):
    assert "no input is of use to it" in gci("run", "oob_fit", "l1b", "--caldb=cal", status=1).err


def test_help_gives_type_unit_default_and_meaning(gci, desk):
    save(
        "wait.py",
        OFFSET.replace("1.0", 'parameter(2.5, "How long.", unit="s")').replace(
            "Step\n", "Step, parameter\n", 1
        ),
    )
    assert "  --amount  (float, s; default: 2.5)\n      How long.\n" in gci("run", "wait.py", "--help").out
    shown = gci("run", "quick.yaml", "-h").out
    assert "--steps.iph_map.resolution  (float, deg; default: 3.0)" in shown
    assert "--override_solar_flux=FILE" in shown
    assert "--resolution  (float, deg; default: 0.2)" in gci("run", "iph_map", "--help").out


def test_the_log_has_a_level_and_a_file(gci, desk):
    assert gci("run", "star_mask", WFI, "--log-level=ERROR").err == ""
    gci(
        "run",
        "star_mask",
        "gone.fits",
        "l1b/wfi2_l1b.fits",
        "--log_level=debug",
        "--log_file=logs/a.log",
        status=1,
    )
    gci("run", "star_msak", WFI, "--log-file=logs/a.log", status=2)
    lines = [line.split(maxsplit=2)[2] for line in Path("logs/a.log").read_text().splitlines()]
    assert lines[0] == f"ERROR {desk}/gone.fits: no such file"
    assert lines[1].startswith("DEBUG star_mask: running")
    assert lines[-2] == "INFO 1 done, 0 skipped (up to date), 1 failed"
    assert lines[-1].startswith("ERROR there is no step or calibration or pipeline 'star_msak'")


def test_a_traceback_is_shown_only_with_debug(desk, capsys):
    save("offset.py", OFFSET.replace("return ccd", "return 1 / 0"))
    for words, traced in (([], False), (["--debug"], True)):
        assert gcicorr.cli.main(["run", "offset.py", WFI, *words]) == 1
        shown = capsys.readouterr().err
        assert "wfi1_l1b.fits: unexpected ZeroDivisionError" in shown
        assert ("Traceback" in shown) == traced
