"""What every kind of reference has in common."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar, Self

from gcicorr.core.errors import InputError


class Reference:
    """A kind of reference file. Subclass it, and register it with the ``gcicorr_references`` hook.

    Instances are cached and shared between images: never change one.

    Attributes
    ----------
    kind
        The name that steps ask for, and that ``--override_<kind>`` takes.
    hint
        How to get one. It ends the error for a missing reference.
    made_by
        The calibration whose results a step prefers when it is run outside a pipeline.
    cumulative
        If true, all files of this kind are combined by `merge`, instead of one being chosen.
    max_age
        The days between reference and image beyond which a warning is given.
    channel, filter
        What the reference is for; None means any.
    time
        When it was measured, or from when it holds; None means always.
    standin
        True for made-up values, which are stamped in every product that uses them.
    """

    kind: ClassVar[str]
    hint: ClassVar[str] = "add one with 'gcicorr caldb add --caldb DIR FILE'"
    suffix: ClassVar[str] = ".fits"
    made_by: ClassVar[str | None] = None
    cumulative: ClassVar[bool] = False
    max_age: ClassVar[float | None] = None

    channel: str | None = None
    filter: str | None = None
    time: datetime | None = None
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
