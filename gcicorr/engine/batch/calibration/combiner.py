"""Keeping a calibration's references in step with the summaries in the database."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED, Entry
from gcicorr.caldb.database import Database
from gcicorr.caldb.frames import NOT_SUMMARIZED
from gcicorr.caldb.freshness import mark_up_to_date
from gcicorr.core.errors import GcicorrError
from gcicorr.engine.batch.calibration.group_fit import MEMO, Fit, StoredGroup
from gcicorr.engine.batch.calibration.summaries import summarized
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Outcome, Workers, attempt
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.library import Library
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import Slot

_NO_GROUP = ""
"""The label under which the frames are recorded that could not even join a group."""

_MAX_NAMED = 10
"""How many of the frames that were left out for one cause a warning names. ``caldb status`` has all."""

log = logging.getLogger("gcicorr")


@dataclass
class Combiner:
    """Remakes each reference of one calibration whose frames, settings or own references changed.

    Attributes
    ----------
    library_for
        Adds a pipeline's overrides and preferences to the database's references.
    offered
        The keys of the frames that the user has just given. A group that cannot be fitted is a failure
        if it has one of them, and else a warning: an old fault must not fail every later batch.
    workers
        They fit the groups side by side. A cluster gets them only if several need it.
    repeating
        Whether the offered frames were all given before, so that none of them makes a failure.
    """

    slot: Slot[Calibration]
    database: Database
    library_for: Callable[[Library], Library]
    tally: Tally
    offered: Collection[str] = ()
    workers: Workers = field(default_factory=Workers)
    repeating: bool = False
    _started: dict[tuple[str, str], Callable[[], Outcome[Fit]]] | None = field(default=None, init=False)

    @property
    def uses(self) -> set[str]:
        """The kinds of reference that its fits read."""
        return {*self.slot.action.references, *self.slot.action.optional_references}

    def start(self) -> None:
        """Begin the fit on a worker, beside other work, if only one group needs it. Nothing is written.

        `update` takes the result if the group's inputs are still the same by then.
        """
        if self._started is not None or not self.workers.has_processes:
            return
        self._started, results = {}, self._results_by_label()
        stale = [group for group in self._groups() if not _current_result(group, results[group.label])]
        if len(stale) == 1:
            with suppress(GcicorrError):  # `update` meets the same error, and reports it.
                inputs = stale[0].label, stale[0].made_from()
                self._started[inputs] = self.workers.start(StoredGroup.fit, stale[0])

    def update(self, problems: Mapping[str, str] | None = None) -> list[Entry]:
        """Return the current references. If a crash or the machine kept one from renewal, it stays.

        Parameters
        ----------
        problems
            By key, why each offered frame that was meant for the calibration could not join a group.
        """
        with self.database.index.locked():
            groups, made = self._groups(), self._results_by_label()
            self._record_problems([group.label for group in groups], problems or {})
            for label in sorted(made.keys() - {group.label for group in groups}, key=str):
                for entry in (entry for entry in made[label] if entry.status == ACTIVE):
                    self.tally.warn(entry.name, "retired, since the frames that are left no longer make it")
                    self._retire([entry])
            stale = []
            for group in groups:
                if current := _current_result(group, made[group.label]):
                    self._retire(entry for entry in made[group.label] if entry is not current)
                else:
                    stale.append(group)
            is_settled = True
            for group, outcome in self.tally.track(f"Fitting {self._name}", self._fitted(stale), len(stale)):
                fit = outcome.value if self._accept(group, outcome) else None
                is_stored = fit and self._accept(group, attempt(lambda job: self._store(*job), (group, fit)))
                keeps_old = fit and fit.crashed and any(entry.status == ACTIVE for entry in made[group.label])
                is_settled &= bool(is_stored and not keeps_old)
            if is_settled:
                mark_up_to_date(self.database, self._name, self.uses, self._library().hidden)
            return [entry for entry in self._results() if entry.status == ACTIVE]

    def _library(self) -> Library:
        library = self.library_for(Library(self.database.catalog())).before(self.slot.action.makes)
        return library.overridden(self.slot.overrides)

    @property
    def _name(self) -> str:
        return self.slot.action.name

    def _results(self) -> list[Entry]:
        return [entry for entry in self.database.catalog().entries if entry.producer == self._name]

    def _results_by_label(self) -> dict[str | None, list[Entry]]:
        by_label = defaultdict(list)
        for entry in self._results():
            by_label[entry.label].append(entry)
        return by_label

    def _groups(self) -> list[StoredGroup]:
        """Return the groups of the stored frames."""
        stored = self.database.frames.summaries(self._name)
        library = self._library()
        frames = summarized(self.database, stored)
        groups = {label: members for label, members in self.slot.action.groups(frames).items() if members}
        alone = Pipeline(self._name, calibration_slots=(replace(self.slot, input=None),))
        memos = {key: each for key, each in stored.items() if key.startswith(MEMO)}
        return [
            StoredGroup(
                label,
                sorted(members),
                alone,
                library,
                self.database.root,
                memos | {member.key: stored[member.key] for member in members},
            )
            for label, members in groups.items()
        ]

    def _fitted(self, groups: Sequence[StoredGroup]) -> Iterator[tuple[StoredGroup, Outcome[Fit]]]:
        """Fit the groups, and yield them in their own order, so that timing cannot change the database."""
        if len(groups) == 1 and (outcome := self._started_fit(groups[0])):
            yield groups[0], outcome
            return
        # A local worker has made the imports that a fit needs, and this process has not.
        workers = self.workers if len(groups) > 1 or self.workers.has_processes else Workers()
        waiting, finished = list(groups), {}
        for group, outcome in workers.map(StoredGroup.fit, groups):
            finished[group.label] = outcome
            while waiting and waiting[0].label in finished:
                first = waiting.pop(0)
                yield first, finished.pop(first.label)

    def _started_fit(self, group: StoredGroup) -> Outcome[Fit] | None:
        """Wait for the fit that `start` began. Return it, unless it went wrong or its inputs have changed."""
        with suppress(GcicorrError):
            if self._started and (wait := self._started.pop((group.label, group.made_from()), None)):
                return None if (outcome := wait()).error else outcome
        return None

    def _store(self, group: StoredGroup, fit: Fit) -> None:
        for level, text in fit.log:
            log.log(level, "%s", text)
        self.database.frames.add_memos(self._name, fit.memos)
        if fit.failure is None:
            self._warn_of_left_out(group, fit.left_out)
            self.database.frames.set_left_out(self._name, group.label, fit.left_out)
        else:
            causes = {member.key: f"the fit failed: {fit.failure}" for member in group.observations}
            self.database.frames.set_left_out(self._name, group.label, causes | fit.left_out)
            self._report_failure(group, fit.failure)
        if fit.result:
            self.tally.references.append(self.database.add(fit.result).path)
        elif not fit.crashed:
            self._retire(entry for entry in self._results() if entry.label == group.label)
        group.found = Fit()  # A year's results are too large to keep.

    def _title(self, group: StoredGroup) -> str:
        return self._name if group.label == "all" else f"{self._name} {group.label}"

    def _accept(self, group: StoredGroup, outcome: Outcome) -> bool:
        if not (succeeded := self.tally.accept(self._title(group), outcome, self.tally.fail_fit)):
            self.tally.explain_lack(self.slot.action.makes, f"{self._title(group)} failed (see above)")
        return succeeded

    def _report_failure(self, group: StoredGroup, cause: str) -> None:
        if not self.repeating and any(member.key in self.offered for member in group.observations):
            self.tally.fail_fit(self._title(group), cause)
        else:
            self.tally.warn(self._title(group), f"cannot be made from the stored frames: {cause}")
        self.tally.explain_lack(self.slot.action.makes, f"{self._title(group)} failed (see above)")

    def _warn_of_left_out(self, group: StoredGroup, causes: Mapping[str, str]) -> None:
        """Warn of the frames that a fit left out and the fit before it had not, once for each cause."""
        known = {row.key for row in self.database.frames.left_out() if row.calibration == self._name}
        by_cause = defaultdict(list)
        for key in sorted(causes.keys() - known):
            by_cause[causes[key]].append(key)
        for cause, keys in by_cause.items():
            others = ", ".join(keys[1:_MAX_NAMED])
            more = f" and {len(keys) - _MAX_NAMED} more" if keys[_MAX_NAMED:] else ""
            likewise = f"; likewise {others}{more}" if others else ""
            self.tally.warn(self._title(group), f"frame {keys[0]} was left out: {cause}{likewise}")

    def _record_problems(self, labels: Collection[str], of_offered: Mapping[str, str]) -> None:
        """Store why frames are in no group, and forget what was left out of the groups that are gone."""
        frames = summarized(self.database, self.database.frames.summaries(self._name))
        rows = [row for row in self.database.frames.left_out() if row.calibration == self._name]
        for label in {row.label for row in rows} - {*labels, _NO_GROUP, NOT_SUMMARIZED}:
            self.database.frames.set_left_out(self._name, label, {})
        judged_now = {*self.offered, *(frame.key for frame in frames)}
        causes = {row.key: row.cause for row in rows if row.label == _NO_GROUP and row.key not in judged_now}
        causes |= {frame.key: cause for frame, cause in self.slot.action.problems(frames)}
        self.database.frames.set_left_out(self._name, _NO_GROUP, causes | dict(of_offered))

    def _retire(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.status == ACTIVE:
                self.database.set_status(entry, SUPERSEDED)


def _current_result(group: StoredGroup, earlier: Sequence[Entry]) -> Entry | None:
    """Return the result, active or withdrawn, that was made from a group's present inputs, or None."""
    try:
        made_from = group.made_from()
    except GcicorrError:  # The fit meets the same error, and reports it.
        return None
    return next(
        (each for each in earlier if each.fingerprint == made_from and each.status != SUPERSEDED), None
    )
