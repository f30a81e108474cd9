"""What setup.cfg says, against the source tree."""

from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).parents[1]


def options():
    parser = ConfigParser()
    parser.read(ROOT / "setup.cfg")
    return parser["options"]


def test_every_folder_of_code_is_installed():
    found = set()
    for line in options()["package_dir"].strip().splitlines():
        package, folder = line.split(" = ")
        for file in (ROOT / folder).rglob("*.py"):
            found.add(".".join([package, *file.parent.relative_to(ROOT / folder).parts]))
    assert sorted(found) == options()["packages"].split()
