"""The base class of every calibration: many images in, one reference out."""

import io
import math
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.core.errors import ConfigError, InputError
from gcicorr.core.frame import Frame
from gcicorr.engine.parameters import Configurable
from gcicorr.engine.references import References
from gcicorr.instrument.observation import Observation
from gcicorr.references.base import Reference

Summary = dict[str, np.ndarray]

_NPY_1_0 = np.lib.format.magic(1, 0)


class Group(Protocol):
    """The frames that make one reference. Summaries are read one at a time, on request.

    Attributes
    ----------
    label
        The name that `Calibration.groups` gave it.
    observations
        Its frames, in time order.
    """

    label: str
    observations: Sequence[Observation]

    def summary(self, observation: Observation) -> Summary:
        """Return what `Calibration.summarize` kept of a frame."""

    def memo(
        self,
        name: str,
        members: Sequence[Observation],
        inputs: object,
        compute: Callable[[], Mapping[str, ArrayLike]],
    ) -> Summary:
        """Return ``compute()``, kept under `name` until the members' summaries or `inputs` change."""

    def leave_out(self, observation: Observation, cause: str) -> None:
        """Record that the fit does not use a frame, and why. ``gcicorr caldb status`` shows it."""


class Calibration(Configurable):
    """A fit to many frames.

    Each frame is read once, and reduced to a summary that the database keeps. References are made
    from summaries alone, so new frames, a withdrawn one or a revised reference need no old file.

    Attributes
    ----------
    makes
        The kind of reference that it makes.
    input
        The slot whose output it takes; None for the images as they are read.
    pipeline
        The pipeline whose slots prepare the images when it is run by itself.
    summary_references, optional_summary_references
        The kinds of reference that `summarize` needs, and those that it uses if there are any.
        `references` are those of `combine`.
    """

    makes: ClassVar[str]
    input: ClassVar[str | None] = None
    pipeline: ClassVar[str] = "l1b_to_l1c"
    summary_references: ClassVar[tuple[str, ...]] = ()
    optional_summary_references: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def all_references(cls) -> tuple[str, ...]:
        own = (*cls.summary_references, *cls.optional_summary_references)
        return tuple(dict.fromkeys((*own, *super().all_references())))

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        """Return the frames for each reference, under a lasting name. It is given all, in time order."""
        return {"all": list(observations)}

    def problems(self, observations: Sequence[Observation]) -> Iterable[tuple[Observation, str]]:
        """Yield each frame that was meant for this calibration and cannot serve, with the cause."""
        return ()

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, ArrayLike]:
        """Return, by name, the arrays that `combine` needs of one frame. `ccd` is a copy."""
        raise NotImplementedError

    def combine(self, group: Group, refs: References) -> Reference | None:
        """Return one reference, or None if there is nothing to make yet. Raise `InputError` for a fault."""
        raise NotImplementedError


def is_fault_of_data(error: Exception) -> bool:
    """Say whether some frame's values can have caused an error, as they can a singular matrix.

    A fault of the machine, the settings or the database is no reason to leave a frame out.
    """
    is_numerical = isinstance(error, ValueError | ArithmeticError | IndexError | RuntimeError)
    return is_numerical and not isinstance(error, ConfigError | NotImplementedError)


def describe_fault(error: Exception) -> str:
    """Return, as one line, the cause of an error that `is_fault_of_data`."""
    return " ".join(
        (str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}").split()
    )


def pack(summary: Mapping[str, ArrayLike]) -> bytes:
    """Return a summary as the bytes of an .npz file. The same arrays give the same bytes."""
    buffer = io.BytesIO()
    # np.savez takes `allow_pickle` only from NumPy 2.2, and stores it as an array before that.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, value in summary.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
    return buffer.getvalue()


def unpack(packed: bytes) -> Summary:
    """Return the arrays that `pack` was given."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return {name.removesuffix(".npy"): _array(archive.read(name)) for name in archive.namelist()}


def _array(npy: bytes) -> np.ndarray:
    """Return the array in an .npy file. A fit reads thousands, and `np.load` parses each header anew."""
    if not npy.startswith(_NPY_1_0):
        return np.load(io.BytesIO(npy), allow_pickle=False)
    after_magic = len(_NPY_1_0)
    start = after_magic + 2 + int.from_bytes(npy[after_magic : after_magic + 2], "little")
    shape, is_fortran, dtype = _npy_header(npy[after_magic:start])
    values = np.frombuffer(npy, dtype, math.prod(shape), start).copy()
    return values.reshape(shape, order="F" if is_fortran else "C")


@lru_cache(maxsize=1024)
def _npy_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    return np.lib.format.read_array_header_1_0(io.BytesIO(header))
