"""The example plugins, really installed into a folder of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gcicorr

EXAMPLES = sorted((Path(__file__).parents[2] / "plugins").glob("gcicorr-*"))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    copies = [shutil.copytree(example, folder / example.name) for example in EXAMPLES]
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    python(None, "pip", "install", *offline, "--target", folder / "site", *copies)
    return folder / "site"


def python(site, module, *words, cwd=None):
    env = os.environ | ({"PYTHONPATH": str(site)} if site else {})
    done = subprocess.run(
        [sys.executable, "-m", module, *words], env=env, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def run(site, campaign, processed, tmp_path):
    """Run a pipeline on an NFI frame, and return its product and the one made without plugins."""
    stem = next(campaign.glob("truth/gci_nfi_*")).name.removesuffix("_truth.fits")

    def run(*words):
        places = ["--caldb", processed / "cal", "--output-dir", tmp_path]
        python(site, "gcicorr", "run", *words, campaign / "l1b" / f"{stem}_l1b.fits", *places)
        return [gcicorr.read(folder / f"{stem}_l1c.fits") for folder in (tmp_path, processed / "out")]

    return run


def test_they_are_listed_with_their_packages(site):
    done = python(site, "gcicorr", "list")
    assert {tuple(line.split()[:4]) for line in done.stdout.splitlines() if "gcicorr-" in line} == {
        ("step", "destripe", "gcicorr-destripe", "1.0.0"),
        ("pipeline", "l1b_to_l1c_destriped", "gcicorr-destripe", "1.0.0"),
        ("step", "richardson_lucy", "gcicorr-richardson-lucy", "1.0.0"),
        ("pipeline", "l1b_to_l1c_richardson_lucy", "gcicorr-richardson-lucy", "1.0.0"),
    }
    assert "cannot be loaded" not in done.stdout
    assert not done.stderr


def test_installing_them_changes_no_result(run):
    installed, plain = run("l1b_to_l1c")
    np.testing.assert_array_equal(installed.data, plain.data)
    assert gcicorr.history(installed) == gcicorr.history(plain)


@pytest.mark.slow
def test_both_work_from_the_shell(run):
    product, plain = run(
        "l1b_to_l1c_destriped", "--steps.deblur.use=richardson_lucy", "--steps.deblur.iterations=5"
    )
    records = {record.slot: record for record in gcicorr.history(product)}
    assert list(records).index("destripe") == list(records).index("star_mask") - 1
    assert (records["deblur"].package, records["deblur"].parameters) == (
        "gcicorr-richardson-lucy 1.0.0",
        {"iterations": 5},
    )
    assert set(product.layers) == {"STRIPES", *plain.layers}
    assert np.nanmedian(product.data / plain.data) == pytest.approx(1, abs=0.005)
    assert np.nanstd(product.data / plain.data) > 0.001


@pytest.mark.slow
def test_their_own_tests_pass_on_the_installed_code(site):
    tests = [site.parent / example.name / "tests" for example in EXAMPLES]
    python(site, "pytest", "--quiet", "--rootdir", site.parent, "-c", os.devnull, *tests, cwd=site.parent)
