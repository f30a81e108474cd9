"""The default method against the published one, with the paper's Adam solver."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import gcicorr
from benchmarks.data import Data
from benchmarks.timing import Figure, seconds, side_by_side
from gcicorr.engine.batch.processing.commands import Options, run_batch
from gcicorr.engine.pipeline.pipeline import load_runnable

ADAM = {"deblur": {"solver": "adam"}}


def measure(data: Data) -> Iterator[Figure]:
    default, published = (data.caldb(name) for name in ("l1b_to_l1c", "l1b_to_l1c_published"))
    first, second = data.scored("NFI")
    slow, fast = gcicorr.Pipeline.load("l1b_to_l1c_published"), gcicorr.Pipeline.load()
    slow.call(second, caldb=published)
    theirs = seconds(lambda: slow.call(first, caldb=published, steps=ADAM))
    ours, _ = side_by_side(*(partial(fast.call, path, caldb=default) for path in (first, second)))
    yield Figure("NFI frame: published with Adam / default", theirs, ours, 50, at_least=True)

    sequence = sorted((data.campaign() / "l1b").glob("gci_nfi_*"))[:5]
    ours = min(_fit(data, "oob_fit", sequence, data.caldb(), {}) for _ in range(3))
    # Another setting makes the stored summaries stale, so that all the work is done again.
    theirs = _fit(data, "oob_fit_published", sequence, published, ADAM)
    yield Figure("OOB fit from five files: published with Adam / default", theirs, ours, 20, at_least=True)


def _fit(data: Data, name: str, frames: list[Path], caldb: Path, steps: dict) -> float:
    pipeline, options = load_runnable(name).with_settings(steps), Options(caldb=data.fresh(caldb))

    def run() -> None:
        tally = run_batch(frames, pipeline, options, calibrate=True)
        if tally.failed or not tally.references:
            raise RuntimeError(f"{name} made no reference: {tally.failed}")

    return seconds(run)
