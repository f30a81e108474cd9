"""Commands that should answer at once."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.data import Data
from benchmarks.timing import Figure, side_by_side


def measure(_: Data) -> Iterator[Figure]:
    for word, limit in (("--help", 0.3), ("list", 1.5)):
        run = partial(
            subprocess.run, [sys.executable, "-m", "gcicorr", word], check=True, capture_output=True
        )
        yield Figure(f"gcicorr {word}", side_by_side(run)[0], None, limit)
