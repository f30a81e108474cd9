"""``gcicorr demo``."""

import re

import pytest
from astropy.io import fits

import gcicorr
from gcicorr.cli import main
from gcicorr.report.nearby import Nearby
from gcicorr.simulate import PRESETS


def figures(output, label):
    line = next(line for line in output.splitlines() if line.startswith(label))
    return [float(cell) for cell in re.split(r"\s{2,}", line)[1:] if cell != "-"]


def test_the_demo_shows_small_errors_and_names_its_report(tmp_path, capsys):
    assert main(["demo", "--output-dir", str(tmp_path)]) == 0
    first = capsys.readouterr().out
    assert "simulated" in first
    assert figures(first, "Radiance: mean error") == pytest.approx([0] * 4, abs=0.5)
    assert figures(first, "OOB layer") == pytest.approx([0] * 2, abs=0.3)
    assert figures(first, "Errors within UNCERT") == pytest.approx([68.3] * 4, abs=4)
    report = tmp_path / "l1c" / "report.html"
    assert str(report) in first
    density, error, truth = figures(first, "15 ")
    assert abs(density - truth) < 2.5 * error < 0.1 * truth
    assert "Hydrogen density" in report.read_text(encoding="utf-8")
    assert "<img" in report.read_text(encoding="utf-8")
    assert (
        Nearby(tmp_path / "l1c").original(gcicorr.read(next(tmp_path.glob("l1c/*wfi*_l1c.fits")))) is not None
    )
    header = fits.getheader(next(tmp_path.glob("l1c/*_l1c.fits")))
    assert header["SIMULATE"]
    assert "psf" in header["STANDIN"]


@pytest.mark.slow
def test_a_second_demo_finds_its_products_up_to_date_and_keeps_the_users_files(tmp_path, capsys, monkeypatch):
    small = PRESETS["tiny"].changed(schedule={"wfi_every_hours": None})
    monkeypatch.setitem(PRESETS, "demo", small)
    monkeypatch.setattr("gcicorr.report.write_report", lambda folder, caldb: folder / "report.html")
    assert main(["demo", "--output-dir", str(tmp_path)]) == 0
    first = capsys.readouterr().out
    (tmp_path / "notes.txt").write_text("mine")
    assert main(["demo", "--output-dir", str(tmp_path)]) == 0
    second = capsys.readouterr()
    assert second.out == first
    assert "0 done, 10 skipped" in second.err
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(("target", "cause"), [(".", "holds other files"), ("README.txt", "cannot write")])
def test_a_place_that_holds_other_files_is_refused(tmp_path, capsys, target, cause):
    (tmp_path / "README.txt").write_text("mine")
    assert main(["demo", "--output-dir", str(tmp_path / target)]) == 2
    assert cause in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("README.txt", "mine")]
