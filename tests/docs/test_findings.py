"""The manual says what to do about each finding."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_manual_and_the_source_name_the_same_findings():
    paths = [path for folder in ("gcicorr", "steps") for path in (ROOT / folder).rglob("*.py")]
    source = "".join(path.read_text(encoding="utf-8") for path in paths if "testing" not in path.parts)
    page = (ROOT / "docs/quality.md").read_text(encoding="utf-8")
    tables = page[page.index("## What to do") : page.index("## The error budget")]
    listed = {
        name for cell in re.findall(r"^\| (`.*?) \|", tables, re.M) for name in re.findall(r"`(\w+)`", cell)
    }
    assert set(re.findall(r'\bFinding\(\s*"(\w+)"', source)) - listed == set()
    assert {name for name in listed if f'"{name}"' not in source} <= {"unknown_", "unknown_additive"}
