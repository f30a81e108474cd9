"""The step reference is made from the code."""

import shutil
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.filterwarnings("ignore:.*myst_parser")
def test_it_states_each_steps_parameters_references_and_order(tmp_path):
    build = pytest.importorskip("sphinx.cmd.build")
    shutil.copy(DOCS / "steps.md", tmp_path / "index.md")
    options = ["--quiet", "--builder", "text", "--conf-dir", str(DOCS), "--define", "text_sectionchars=*=-"]
    assert build.main([*options, str(tmp_path), str(tmp_path / "text")]) == 0
    text = (tmp_path / "text/index.txt").read_text(encoding="utf-8")

    def section(name):
        return " ".join(text.partition(f'\n"{name}"\n--')[2].partition("\n---")[0].split())

    assert '* Must come after: "deblur"' in section("oob_subtract")
    assert '* Needs: "oob", "responsivity"' in section("oob_subtract")
    assert '| "max_size" | int | pix2 | 250 |' in section("fill_holes_published")
    assert '* Makes: "oob"' in section("oob_fit")
