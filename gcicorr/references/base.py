"""What every kind of reference has in common."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from astropy.nddata import CCDData
from numpy.typing import ArrayLike

from gcicorr.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Footprint:
    """When, through what and where an image looks: all that decides which values of a reference it uses.

    Attributes
    ----------
    channel, filter
        Such as ``WFI`` and ``LyaN``.
    time
        The middle of the exposure.
    directions
        Lines of sight spread over the field, as ICRS unit vectors of shape (17, 3).
    """

    channel: str
    filter: str
    time: datetime
    directions: np.ndarray


class Reference:
    """A kind of reference file. Subclass it, and register it with the ``gcicorr_references`` hook.

    Instances are cached and shared between images: never change one.

    Attributes
    ----------
    kind
        The name that steps ask for, and that ``--override_<kind>`` takes.
    hint
        How to get one. It ends the error for a missing reference.
    suffix
        How the names of its files end.
    made_by
        The calibration whose results a step prefers when it is run outside a pipeline.
    refinable
        If true, a calibration of this kind refines the file that the user supplied. Its results then win
        over that file, even if they are older or newer, but only in a pipeline that runs the calibration.
    cumulative
        If true, all files of this kind are combined by `merge`, instead of one being chosen.
    merges_standins
        If true, `merge` ranks made-up values below measured ones itself, and so is given the stand-in
        files too. Otherwise they serve only while there is no other file.
    max_age
        The days between reference and image beyond which a warning is given.
    channel, filter
        What the reference is for; None means any.
    time
        When it was measured, or from when it holds; None means always.
    until
        For a dated file that a user adds: when it stops holding, if another file can take over.
    last_measured
        For a calibration's result: the time of its newest datum, if that is not its group's last frame.
    standin
        True for made-up values, which are stamped in every product that uses them.
    """

    kind: ClassVar[str]
    hint: ClassVar[str] = "add one with 'gcicorr caldb add --caldb DIR FILE'"
    suffix: ClassVar[str] = ".fits"
    made_by: ClassVar[str | None] = None
    refinable: ClassVar[bool] = False
    cumulative: ClassVar[bool] = False
    merges_standins: ClassVar[bool] = False
    max_age: ClassVar[float | None] = None

    channel: str | None = None
    filter: str | None = None
    time: datetime | None = None
    until: datetime | None = None
    last_measured: datetime | None = None
    standin: bool = False

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Say from its contents whether a file is meant to be of this kind, even if it has faults."""
        raise NotImplementedError

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read and check a file. Raise `InputError` with the cause if it cannot be used."""
        raise NotImplementedError

    def write(self, path: Path) -> None:
        """Write a file that `read` accepts. Needed only for kinds that a calibration makes."""
        raise NotImplementedError

    @classmethod
    def from_object(cls, value: Any) -> Self:
        """Make a reference from what a script passes in place of a file, such as an array or a table."""
        raise InputError(f"a {type(value).__name__} cannot serve as a {cls.kind} reference")

    @classmethod
    def merge(cls, references: Sequence[Self]) -> Self:
        """Combine the files of a cumulative kind, oldest first. Later values supersede earlier ones."""
        raise NotImplementedError

    def matched_to(self, ccd: CCDData) -> Self:
        """Return the reference as it applies to one image, such as on its grid or at its date."""
        return self

    def values_for(self, image: Footprint) -> Mapping[str, ArrayLike] | None:
        """Return, by name, the values that one image takes from this reference.

        They decide whether a product is still current once the reference has been replaced; see
        `change_since`. Give a stated relative error ``e`` as ``1 + e``, so that it counts like a change
        of the value. The default, None, makes every new file count as a change.
        """
        return None

    def change_since(self, earlier: Self, image: Footprint) -> float:
        """Return how far the values for one image have moved from those of an earlier reference.

        The default compares each array of `values_for`: its largest change over its largest value.

        Returns
        -------
        float
            A relative change, on the scale of that in the radiance or in the layer subtracted. It is 0
            for the same values, and infinite if the two cannot be compared.
        """
        return relative_change(self.values_for(image), earlier.values_for(image))

    def replaces(self, earlier: Self) -> bool:
        """Say whether `merge` would keep nothing of an earlier file, so that it need no longer be read."""
        return False


def relative_change(new: Mapping[str, ArrayLike] | None, old: Mapping[str, ArrayLike] | None) -> float:
    """Return the maximum change of any named array, as a fraction of its largest earlier value.

    It is infinite if the two differ in their names, their shapes or their NaNs, or if either is None.
    """
    if new is None or old is None or new.keys() != old.keys():
        return math.inf
    return max(
        (_change(np.asarray(new[name], float), np.asarray(old[name], float)) for name in new), default=0.0
    )


def _change(new: np.ndarray, old: np.ndarray) -> float:
    if new.shape != old.shape or (np.isfinite(new) != (known := np.isfinite(old))).any():
        return math.inf
    if not (change := float(np.abs(new[known] - old[known]).max(initial=0))):
        return 0.0
    size = float(np.abs(old[known]).max())
    return change / size if size else math.inf
