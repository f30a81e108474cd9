"""How far references have moved since a product or a summary was made with them."""

import math
from collections.abc import Iterable, Mapping

from gcicorr.caldb.catalog import checksum_of
from gcicorr.core.errors import GcicorrError, collect_warnings
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.library import Library
from gcicorr.engine.references import References
from gcicorr.references.base import relative_change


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
            if step is None or (values := step.values_for(image, new)) is None:
                return {kind: new[kind].change_since(old[kind], image) for kind in kinds}
            together = relative_change(values, step.values_for(image, old))
            if len(kinds) == 1:
                return {kinds[0]: together}
            alone = {
                kind: relative_change(values, step.values_for(image, as_recorded([kind]))) for kind in kinds
            }
            return _apportioned(together, alone)
    except GcicorrError:  # Whatever is wrong shows when the image is done again.
        return unmeasured


def _apportioned(together: float, alone: Mapping[str, float]) -> dict[str, float]:
    """Give the joint change, which decides what is stale, to the kind that moves the values most alone."""
    changes = {kind: min(change, together) for kind, change in alone.items()}
    changes[max(alone, key=alone.__getitem__)] = together
    return changes


def _checksums(citations: Mapping[str, list[str]], kind: str) -> list[str]:
    return [checksum_of(citation) for citation in citations.get(kind, ())]
