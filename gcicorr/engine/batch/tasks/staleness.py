"""How far references have moved since a product or a summary was made with them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from gcicorr.caldb.catalog import checksum_of
from gcicorr.core.errors import GcicorrError, collect_warnings
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.library import Library
from gcicorr.engine.references import References
from gcicorr.references.base import relative_change
from gcicorr.references.priors import PriorTable


def movement(
    step: BaseStep | None,
    source: Source,
    library: Library,
    recorded: Mapping[str, list[str]],
    current: Mapping[str, list[str]],
) -> dict[str, float]:
    """Return how far the values that one slot uses for one image have moved.

    Parameters
    ----------
    step
        What fills the slot, if it is a step. It may compare all its references at once.
    library
        Where the slot gets its references now. Its catalog must have the superseded ones too.
    recorded, current
        For each kind, the files that the slot used and those that it would use, as ``name@checksum``.

    Returns
    -------
    dict
        The relative change for each kind whose files differ. It is infinite where it cannot be measured:
        the kind is new or gone, the user has overridden it, or the earlier file has been pruned.
    """
    kinds = sorted(
        kind for kind in {*recorded, *current} if _checksums(recorded, kind) != _checksums(current, kind)
    )
    unmeasured = dict.fromkeys(kinds, math.inf)
    if not kinds or (image := source.footprint) is None or recorded.keys() != current.keys():
        return unmeasured
    if not library.overrides.keys().isdisjoint(kinds):
        return unmeasured

    def as_recorded(some: Iterable[str]) -> References:
        """Return the slot's references, with the recorded files for some kinds."""
        return library.overridden({kind: recorded[kind] for kind in some}).load((), current, source.selector)

    try:
        with collect_warnings():
            new, old = as_recorded([]), as_recorded(kinds)
            if new.standins != old.standins:
                return unmeasured
            watched = _ReadTracker(new)
            values = step.values_for(image, watched) if step else None
            # A kind that the step's own values do not show answers for itself.
            mixed = [kind for kind in kinds if values is not None and kind in watched.read]
            changes = {kind: new[kind].change_since(old[kind], image) for kind in kinds if kind not in mixed}
            if step is None or not mixed:
                return changes
            together = relative_change(values, step.values_for(image, old))
            if len(mixed) == 1:
                return changes | {mixed[0]: together}
            alone = {
                kind: relative_change(values, step.values_for(image, as_recorded([kind]))) for kind in mixed
            }
            return changes | _apportioned(together, alone)
    except GcicorrError:  # Whatever is wrong shows when the image is done again.
        return unmeasured


class _ReadTracker(References):
    """References that note which kinds are read. Priors never count: the values show only some of them."""

    def __init__(self, refs: References) -> None:
        super().__init__({kind: refs[kind] for kind in refs.used}, refs.used)
        self.read: set[str] = set()

    def get(self, kind: str) -> Any:
        if kind != PriorTable.kind:
            self.read.add(kind)
        return super().get(kind)


def _apportioned(together: float, alone: Mapping[str, float]) -> dict[str, float]:
    """Give the joint change, which decides what is stale, to the kind that moves the values most alone."""
    changes = {kind: min(change, together) for kind, change in alone.items()}
    changes[max(alone, key=alone.__getitem__)] = together
    return changes


def _checksums(citations: Mapping[str, list[str]], kind: str) -> list[str]:
    return [checksum_of(citation) for citation in citations.get(kind, ())]
