"""Making the products of a batch, and skipping those that are up to date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gcicorr.core.checksums import fingerprint
from gcicorr.core.errors import GcicorrError
from gcicorr.engine.batch import tasks
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.batch.outputs import Naming, is_daily
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.geometry.clock import stamp

_DAILY_FILES_AT_ONCE = 8
"""Images wait in the scratch folder for their daily file; this bounds the space that they take."""


@dataclass
class Producer:
    """Runs a pipeline's steps on many images."""

    pipeline: Pipeline
    library: Library
    naming: Naming
    workers: Workers
    scratch: Path
    tally: Tally
    kept: frozenset[int] = frozenset()

    def make(self, products: Mapping[Path, Sequence[Source]], existing: Mapping[Path, Sequence[str]]) -> None:
        """Write each product, unless its fingerprint is among the `existing` ones of that file."""
        stale = {
            path: [source for source in sources if self._is_stale(source, path, existing)]
            for path, sources in products.items()
        }
        daily = [path for path in stale if is_daily(path) and stale[path]]
        chunks = [[path for path in stale if not is_daily(path)]]
        chunks += [daily[i : i + _DAILY_FILES_AT_ONCE] for i in range(0, len(daily), _DAILY_FILES_AT_ONCE)]
        total, finished = sum(map(len, stale.values())), 0
        for chunk in chunks:
            targets = {source: path for path in chunk for source in stale[path]}
            self._make_some(targets, finished, total)
            finished += len(targets)

    def _is_stale(self, source: Source, path: Path, existing: Mapping[Path, Sequence[str]]) -> bool:
        if str(source) in self.tally.failed:
            return False
        files = {**self.naming.intermediates(source, self.pipeline), path: len(self.pipeline.slots)}
        try:
            wanted = {file: self._job(source).fingerprint(count) for file, count in files.items()}
        except GcicorrError as error:
            self.tally.fail(source, str(error))
            return False
        if current := all(made_from in existing.get(file, ()) for file, made_from in wanted.items()):
            self.tally.skipped.append(path)
        return not current

    def _make_some(self, targets: Mapping[Source, Path], finished: int, total: int) -> None:
        pending = (
            tasks.ProductTask(self._job(source), self.naming, self._part(source, path), self.kept)
            for source, path in targets.items()
        )
        parts: dict[Path, dict[str, Path]] = {}
        results = self.workers.map(tasks.make_product, pending)
        for task, outcome in self.tally.track("Correcting images", results, total, finished):
            source = task.job.source
            if not self.tally.accept(source, outcome):
                continue
            if is_daily(targets[source]) and source.observation:
                parts.setdefault(targets[source], {})[stamp(source.observation.start)] = task.target
            else:
                self.tally.done.append(task.target)
        days = [tasks.DailyTask(parts[path], path, self.scratch) for path in sorted(parts)]
        for day, outcome in self.tally.track(
            "Writing daily files", self.workers.map(tasks.assemble_daily, days), len(days)
        ):
            if self.tally.accept(day.target, outcome):
                self.tally.done += [day.target] * len(day.parts)
            for part in day.parts.values():
                part.unlink()

    def _job(self, source: Source) -> tasks.Job:
        return tasks.Job(source, self.pipeline, self.library, self.scratch)

    def _part(self, source: Source, path: Path) -> Path:
        """Return where a worker writes an image: its product, or a file that waits for its day."""
        return self.scratch / f"part-{fingerprint(source)}.fits" if is_daily(path) else path
