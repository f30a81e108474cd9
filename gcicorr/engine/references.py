"""The references that a step or a calibration is handed."""

from collections.abc import Mapping
from typing import Any

from astropy.nddata import CCDData

from gcicorr.priors import P
from gcicorr.references.base import Reference


class References:
    """The references of one step for one image: ``refs["psf"]`` or ``refs.psf``.

    The built-in kinds are the classes of `gcicorr.references`.

    Attributes
    ----------
    used
        For each kind, the files, as ``name@checksum``.
    """

    def __init__(self, loaded: Mapping[str, Reference], used: dict[str, list[str]]) -> None:
        self._loaded = loaded
        self.used = used

    def __getitem__(self, kind: str) -> Any:
        if kind not in self._loaded:
            raise KeyError(
                f"no '{kind}' reference: name it in `references`, or use refs.get if it is optional"
            )
        return self.get(kind)

    def __getattr__(self, kind: str) -> Any:
        if kind.startswith("_") or kind not in self._loaded:
            raise AttributeError(f"no '{kind}' reference: name it in the step's `references`")
        return self.get(kind)

    def get(self, kind: str) -> Any:
        """Return an optional reference, or None."""
        return self._loaded.get(kind)

    def priors_of(self, subject: type[P]) -> P:
        """Return one subject's tuned numbers: the user's, if the step takes ``priors``, else the defaults."""
        return table.of(subject) if (table := self.get("priors")) else subject()

    def matched_to(self, ccd: CCDData) -> "References":
        """Return the same references as they apply to one image, such as on its grid or at its date."""
        return References({kind: each.matched_to(ccd) for kind, each in self._loaded.items()}, self.used)

    @property
    def standins(self) -> list[str]:
        """The kinds whose values are made up, or derive from made-up ones."""
        return [kind for kind, reference in self._loaded.items() if reference.standin]
