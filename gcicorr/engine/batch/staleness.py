"""How far references have moved since a product or a summary was made with them."""

import math
from collections.abc import Mapping

from gcicorr.caldb.catalog import checksum_of
from gcicorr.core.errors import GcicorrError, collect_warnings
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.batch.inputs import Source
from gcicorr.engine.library import Library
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
    if not kinds or source.footprint is None or recorded.keys() != current.keys():
        return unmeasured
    if not library.overrides.keys().isdisjoint(kinds):
        return unmeasured
    try:
        with collect_warnings():
            new = library.load((), current, source.selector)
            pinned = library.overridden({kind: recorded[kind] for kind in kinds})
            old = pinned.load((), recorded, source.selector)
            if new.standins != old.standins:
                return unmeasured
            if step is not None and (values := step.values_for(source.footprint, new)) is not None:
                return dict.fromkeys(kinds, relative_change(values, step.values_for(source.footprint, old)))
            return {kind: new[kind].change_since(old[kind], source.footprint) for kind in kinds}
    except GcicorrError:  # Whatever is wrong shows when the image is done again.
        return unmeasured


def _checksums(citations: Mapping[str, list[str]], kind: str) -> list[str]:
    return [checksum_of(citation) for citation in citations.get(kind, ())]
