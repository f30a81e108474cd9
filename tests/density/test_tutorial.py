"""The density's tutorial, on a retrieval whose truth is known. The demo's test runs its commands."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from gcicorr.cli import parser

PAGE = (Path(__file__).parents[2] / "docs/tutorial-density.md").read_text(encoding="utf-8")


def code(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))


def test_it_measures_the_storm_in_the_file_that_its_command_writes(
    found, exosphere, tmp_path, monkeypatch, capsys
):
    density, report = (parser.build().parse_args(shlex.split(line)[1:]) for line in code("sh").splitlines())
    assert density.output_file.parent == report.folder
    monkeypatch.chdir(tmp_path)
    found.write(density.output_file)
    exec(code("python"), {})
    rise, error = map(float, re.search(r"by (\S+)% \+- (\S+)%", capsys.readouterr().out).groups())
    true = max(exosphere.storm(np.array(10), day) for day in exosphere.days(found))
    assert rise == pytest.approx(100 * (true - 1), abs=error) and error < 1.5
    assert (tmp_path / "density.png").is_file()
