"""``python -m benchmarks [NAME...]``, from the root of a checkout."""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import argparse
import platform
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import batches, database, density, frames, month, published, refine, startup, storm
from benchmarks.data import Data

BENCHMARKS = {
    "frames": frames.measure,
    "published": published.measure,
    "refine": refine.measure,
    "refine-accuracy": refine.measure_accuracy,
    "density": density.measure,
    "density-accuracy": density.measure_accuracy,
    "tomosphero": density.measure_beside_tomosphero,
    "jobs": batches.measure_jobs,
    "scaling": batches.measure_scaling,
    "database": database.measure,
    "month": month.measure,
    "storm": storm.measure,
    "startup": startup.measure,
}


def main() -> int:
    """Print one line for each figure, and return 1 if any misses its target."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description=sys.modules["benchmarks"].__doc__
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; default: all"
    )
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the simulated data here, for the next run"
    )
    parser.add_argument(
        "--size",
        type=int,
        default=1024,
        metavar="N",
        help="the side of NFI in month and storm; WFI gets half; default: 1024",
    )
    arguments = parser.parse_args()
    benchmarks = BENCHMARKS | {
        name: partial(BENCHMARKS[name], size=arguments.size) for name in ("month", "storm")
    }
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {unknown.pop()}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}; simulated data")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        data = Data(arguments.keep or Path(folder) / "data", Path(folder))
        for name in arguments.names or BENCHMARKS:
            for figure in benchmarks[name](data):
                print(figure, flush=True)
                missed |= not figure.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
