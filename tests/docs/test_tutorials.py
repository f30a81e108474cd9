"""The manual's examples, run as a reader would: in order, in an empty folder."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable
from astropy.time import Time

import gcicorr
from gcicorr.algorithms.hydrogen.models import zoennchen_2022
from gcicorr.algorithms.hydrogen.rays import limb_radiance
from gcicorr.simulate import PRESETS, Truth, dst
from gcicorr.steps import DeblurStep

DOCS = Path(__file__).parents[2] / "docs"
FRAME = "gci_nfi_20270414T001500"
OFFLINE = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0"}


def blocks(page):
    """Yield the language, the file to save it as (if its first line names one) and the text of each block."""
    text = (DOCS / page).read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        name = re.match(r"# (\S+\.\w+)\n", code)
        yield language, name and name[1], code


def follow(page, folder):
    """Run a page as one shell script or one Python script, and return what it prints."""
    script, languages = [], set()
    for language, name, code in blocks(page):
        script.append(f"cat > {name} <<'END_OF_FILE'\n{code}END_OF_FILE\n" if name else code)
        languages.add("sh" if name else language)
    (language,) = languages
    command = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}[language]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    site = str(folder / "site")
    env = os.environ | OFFLINE | {"PATH": path, "PIP_TARGET": site, "PYTHONPATH": site}
    done = subprocess.run([*command, "".join(script)], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


needs_bash = pytest.mark.skipif(not shutil.which("bash"), reason="the tutorial is written for bash")


@needs_bash
@pytest.mark.slow
def test_the_quickstart(tmp_path):
    assert "off-nadir" in follow("quickstart.md", tmp_path)
    usual, sharp, again = (
        gcicorr.read(tmp_path / name / f"{FRAME}_l1c.fits") for name in ("out", "sharp", "again")
    )
    np.testing.assert_array_equal(again.data, sharp.data)
    assert np.nanmedian(sharp.sigma / usual.sigma) == pytest.approx(1.5 / DeblurStep().noise_gain, rel=0.05)
    assert (tmp_path / f"sharp/{FRAME}_iph_subtract.fits").is_file()
    (record,) = gcicorr.history(gcicorr.read(tmp_path / f"masked/{FRAME}_star_mask.fits"))
    assert record.parameters["threshold"] == 8


@pytest.mark.slow
def test_the_python_tutorial(tmp_path):
    printed = follow("tutorial-python.md", tmp_path)
    truth = Truth.read(tmp_path / f"sim/truth/{FRAME}_truth.fits")
    ring = truth.field & (np.abs(truth.radius - 5) < 0.1)
    iph = float(re.search(r"IPH removed at 5 Earth radii: (\d+) R", printed)[1])
    assert iph == pytest.approx(truth.iph[ring].mean() / 1e6, rel=0.05)
    mean = QTable.read(tmp_path / "profile.ecsv")["mean"][3].to_value("R")
    assert mean == pytest.approx(truth.exosphere[ring].mean() / 1e6, rel=0.01)
    assert "Seen from 0.99" in printed


@needs_bash
@pytest.mark.slow
def test_the_storm_tutorial(tmp_path):
    follow("tutorial-storm.md", tmp_path)
    pictures = re.findall(r"\]\(images/(\S+)\)", (DOCS / "tutorial-storm.md").read_text(encoding="utf-8"))
    assert sorted(pictures) == sorted(path.name for path in tmp_path.glob("*.png"))
    assert all((DOCS / "images" / name).is_file() for name in pictures)
    table, storm = QTable.read(tmp_path / "storm.csv"), PRESETS["storm"]
    outer = table[(table["channel"] == "WFI") & (table["inner"] == 12)]
    day = (Time(outer["time"]).unix - storm.start.timestamp()) / 86400
    first, last = storm.exosphere.storm_days
    rise = 1 + np.median(outer["change_over_flux"][(day > first + 0.5) & (day < last)])
    assert rise == pytest.approx(storm.exosphere.storm_factor * storm.exosphere.storm_outer_factor, abs=0.06)
    assert abs(outer["lag"][0] - dst.LEAD_HOURS) < 2.5 * outer["lag_error"][0] < 3
    (ring,) = (row for row in QTable.read(tmp_path / "profile.csv") if row["inner"] <= 5 < row["outer"])
    assert ring["mean"] == pytest.approx(storm.exosphere.radiance_at_5, rel=0.1)
    if find_spec("tomosphero"):
        (example,) = (code for language, _, code in blocks("analysis.md") if language == "python")
        exec(example.replace("sightlines.nc", (tmp_path / "sightlines.nc").as_posix()), names := {})
        rays = names["rays"]
        expected = limb_radiance(zoennchen_2022, rays.radius.values, rays.g_factor.item())
        assert names["model"] == pytest.approx(expected * names["phase"] / (7 / 6), rel=0.02)


@needs_bash
def test_the_plugin_tutorial(tmp_path):
    assert "2 passed" in follow("tutorial-plugin.md", tmp_path)
    assert gcicorr.read(tmp_path / "hot_hot_pixels.fits").mask[40, 100]
    clean = gcicorr.read(tmp_path / "hot_clean.fits")
    assert gcicorr.history(clean)[0].package == "gcicorr-hot-pixels 0.1"
    assert clean.data[40, 100] == pytest.approx(clean.data[37:44, 97:104].mean(), rel=0.05)


def test_the_example_pipeline_file(campaign, tmp_path):
    _, name, code = next(blocks("pipelines.md"))
    (tmp_path / name).write_text(code)
    shutil.copy(campaign / "reference/psf_nfi.fits", tmp_path)
    pipeline = gcicorr.Pipeline.load(tmp_path / name)
    slots = list(pipeline.steps)
    assert slots.index("star_mask") == slots.index("body_mask") + 1 and "fill_holes" not in slots
    assert (pipeline.steps["deblur"].noise_gain, pipeline.calibrations["iph_map"].inner) == (1, 12)
