"""The budget of systematic errors: its terms, and how a header stores them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal, Self, get_args

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike

from gcicorr.core.header import has_keyword, number, set_keyword, stated
from gcicorr.core.state import Records
from gcicorr.priors.budget import BudgetPriors

Unit = Literal["image", "fraction", "pixel"]
Standing = Literal["measured", "assumed", "unknown"]
Pattern = Literal["uniform", "gradient", "patchy"]

KINDS = ("iph", "oob", "responsivity", "flat", "limb", "pointing", "additive")
"""The kinds of error that every table has a column for. A plugin may add its own."""

LIMB_RADIUS = 1.1
"""The tangent radius, in Earth radii, at which the limb's error is stated: the mission's first bin."""

_LIMB_REACH = {"NFI": 1.5, "WFI": 3.0}
"""The radius, in Earth radii, out to which blur moves the limb's light: about 8 widths of the PSF."""

AIRGLOW_REACH = 1.4
"""The radius, in Earth radii, beyond which oxygen airglow is negligible."""


@dataclass(frozen=True)
class ErrorTerm:
    """One systematic error of an image. Terms are independent, and add in quadrature.

    Attributes
    ----------
    name
        Letters, digits and underscores. A term replaces an earlier one of the same name.
    size
        One sigma, in `unit`, for the mean of a polar bin; None if it is unknown. An additive term states it
        between 20 and 30 Earth radii, or for NFI over the field, and `profile` gives it elsewhere.
    unit
        ``image``: that of the image, and converted with it. ``fraction``: of the image, or of its `layer`.
        ``pixel``: a shift along each axis, which cancels in a whole ring.
    standing
        ``measured`` from the data, ``assumed`` from a prior, or ``unknown``.
    shared
        Whether the images of a camera have the same error, so that it cancels in a change. If not, each
        image has its own.
    kind
        The column ``systematic_<kind>`` that it counts in. The default is its name.
    layer
        For a fraction: the subtracted layer, such as ``OOB``, that it is a fraction of.
    pattern
        ``uniform`` has one sign over the field, ``gradient`` changes sign across Earth in an unknown
        direction, and ``patchy`` may have another sign in each bin.
    profile
        Pairs of a tangent radius, in Earth radii, and a positive factor on `size`. The factor's logarithm
        is interpolated, and it is constant beyond the ends.
    inner, outer
        The tangent radii between which the term applies. None is no bound.
    description
        What the error is, in words.
    owner
        The slot that stated it. The runner fills it in.
    """

    name: str
    size: float | None
    unit: Unit
    standing: Standing
    shared: bool
    kind: str = ""
    layer: str | None = None
    pattern: Pattern = "uniform"
    profile: tuple[tuple[float, float], ...] = ()
    inner: float | None = None
    outer: float | None = None
    description: str = ""
    owner: str = ""

    def __post_init__(self) -> None:
        plain = {
            "kind": self.kind or self.name,
            "shared": bool(self.shared),
            "profile": tuple((float(radius), float(factor)) for radius, factor in self.profile),
        }
        for name in ("size", "inner", "outer"):
            plain[name] = None if getattr(self, name) is None else float(getattr(self, name))
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if fault := next(self._faults(), None):
            raise ValueError(f"the error term {self.name!r} {fault}")

    def _faults(self) -> Iterator[str]:
        if not all(name.isascii() and name.isidentifier() for name in (self.name, self.kind)):
            yield "needs a name and a kind of letters, digits and underscores"
        for name, choices in (("unit", Unit), ("standing", Standing), ("pattern", Pattern)):
            if getattr(self, name) not in get_args(choices):
                yield f"needs a {name} of {' or '.join(get_args(choices))}, not {getattr(self, name)!r}"
        if (self.size is None) != (self.standing == "unknown"):
            yield "has a size of None if, and only if, its standing is unknown"
        if self.size is not None and not 0 <= self.size < math.inf:
            yield f"needs a finite size of 0 or more, not {self.size}"
        if self.layer and self.unit != "fraction":
            yield "names a layer, so its unit must be fraction"
        rises = all(low[0] < high[0] for low, high in pairwise(self.profile))
        if not (
            rises and all(math.isfinite(radius) and 0 < factor < math.inf for radius, factor in self.profile)
        ):
            yield "needs a profile of rising radii and positive factors"

    def size_at(self, radius: ArrayLike) -> np.ndarray:
        """Return the size at these tangent radii: 0 where the term does not apply, else NaN if unknown."""
        radius = np.asarray(radius, float)
        size = np.full(radius.shape, np.nan if self.size is None else self.size)
        if self.profile:
            radii, factors = np.transpose(self.profile)
            size = size * np.exp(np.interp(radius, radii, np.log(factors)))
        outside = (radius < (self.inner or 0)) | (radius >= (self.outer or np.inf))
        return np.where(outside, 0.0, size)


def limb_profile(scale_height: float) -> tuple[tuple[float, float], ...]:
    """Return the `ErrorTerm.profile` that is 1 at `LIMB_RADIUS` and falls exponentially above the limb."""
    heights = (1 - LIMB_RADIUS, 0.0, 20 * scale_height)
    return tuple((LIMB_RADIUS + height, math.exp(-height / scale_height)) for height in heights)


@dataclass(frozen=True)
class Budget:
    """The systematic errors of an image. Get it from `Frame.budget`, and add to it with `Frame.add_error`."""

    terms: tuple[ErrorTerm, ...] = ()

    def __iter__(self) -> Iterator[ErrorTerm]:
        return iter(self.terms)

    def get(self, name: str) -> ErrorTerm | None:
        """Return the term of this name, if there is one."""
        return next((term for term in self if term.name == name), None)

    def of_kind(self, kind: str) -> tuple[ErrorTerm, ...]:
        """Return the terms that count in one column."""
        return tuple(term for term in self.terms if term.kind == kind)

    def size(self, kind: str) -> float | None:
        """Return the quadrature sum of a kind's terms, or None if it has none or one is unknown.

        Of a kind with a summary keyword, such as SYSADD, only the terms in that keyword's unit count.
        """
        like = _SUMMARIES[kind].term if kind in _SUMMARIES else None
        terms = [t for t in self.of_kind(kind) if not like or (t.unit, t.layer) == (like.unit, like.layer)]
        sizes = [term.size for term in terms if term.size is not None]
        return math.hypot(*sizes) if terms and len(sizes) == len(terms) else None

    def counted(self) -> tuple[ErrorTerm, ...]:
        """Return the terms of the total. The additive ones cover all that was subtracted, IPH included."""
        return tuple(term for term in self if term.kind != "iph" or not self.of_kind("additive"))

    def adding(self, *terms: ErrorTerm) -> Self:
        """Return a budget with these terms in place of any of the same names."""
        return type(self)(tuple({term.name: term for term in (*self, *terms)}.values()))

    def without(self, *names: str) -> Self:
        """Return a budget without the terms of these names or kinds."""
        return type(self)(tuple(term for term in self if not {term.name, term.kind} & set(names)))

    def rescaled(self, factor: float | None) -> Self:
        """Return the budget of the image times `factor`. With None, terms in its unit become unknown."""

        def scaled(term: ErrorTerm) -> ErrorTerm:
            if term.unit != "image" or term.size is None:
                return term
            if factor is None:
                return replace(term, size=None, standing="unknown")
            return replace(term, size=term.size * abs(factor))

        return type(self)(tuple(map(scaled, self)))

    def completed(self, channel: str | None, priors: BudgetPriors | None = None) -> Self:
        """Return the budget of a finished image: each error that no step stated is assumed, or unknown."""
        priors, present = priors or BudgetPriors(), {term.kind for term in self}
        if "iph" in present:
            present.add("additive")
        if channel == "WFI":  # Its pixels are too coarse to show the airglow.
            present.add("oob")
        missing: dict[str, dict[str, Any]] = {
            "additive": {"size": None},
            "responsivity": {"size": None},
            "oob": {"size": None, "layer": None, "outer": AIRGLOW_REACH},
            "limb": {"size": None, "outer": _LIMB_REACH.get(channel or "", _LIMB_REACH["WFI"])},
            "flat": {"size": priors.unmeasured_flat},
            "pointing": {"size": priors.unmeasured_pointing},
        }
        return self.adding(
            *(
                replace(_SUMMARIES[kind].term, standing="assumed" if own["size"] else "unknown", **own)
                for kind, own in missing.items()
                if kind not in present
            )
        )


@dataclass(frozen=True)
class _Summary:
    """The keyword that sums up one kind, and the term that it stands for in a header that has no other."""

    keyword: str
    comment: str
    term: ErrorTerm


_SUMMARIES = {
    summary.term.kind: summary
    for summary in (
        _Summary(
            "SYSIPH",
            "Relative systematic error of the IPH layer",
            ErrorTerm("iph", 0, "fraction", "assumed", True, layer="IPH", description="the IPH layer"),
        ),
        _Summary(
            "SYSADD",
            "Additive systematic error, in BUNIT",
            ErrorTerm("additive", 0, "image", "assumed", False, description="the background (IPH)"),
        ),
        _Summary(
            "SYSOOB",
            "Relative systematic error of the OOB layer",
            ErrorTerm("oob", 0, "fraction", "assumed", True, layer="OOB", description="the oxygen airglow"),
        ),
        _Summary(
            "SYSRESP",
            "Relative systematic error of the responsivity",
            ErrorTerm("responsivity", 0, "fraction", "assumed", True, description="the radiance scale"),
        ),
        _Summary(
            "FLATERR",
            "Relative rms error left by the flat field",
            ErrorTerm("flat", 0, "fraction", "assumed", True, pattern="patchy", description="the flat field"),
        ),
        _Summary(
            "SYSLIMB",
            "Relative error at 1.1 radii, from the PSF",
            ErrorTerm("limb", 0, "fraction", "assumed", True, description="the blur of the limb"),
        ),
        _Summary(
            "POINTERR",
            "[pix] Error of this WCS at Earth, in one axis",
            ErrorTerm("pointing", 0, "pixel", "assumed", False, description="Earth's position"),
        ),
    )
}
_TERMS = Records(ErrorTerm, "GCINERR", "GCIERR", "error terms")


def read_budget(header: Mapping[str, Any]) -> Budget:
    """Return the terms that a header states.

    A summary keyword that is alone, or that disagrees with the stored terms, replaces those of its kind:
    it comes from a release or a plugin that knows only the keywords.
    """
    budget = Budget(tuple(_TERMS.read(header)))
    for kind, summary in _SUMMARIES.items():
        if not has_keyword(header, summary.keyword):
            continue
        size, stored = abs(number(header, summary.keyword)), budget.size(kind)
        if stored is None or not math.isclose(size, stored, rel_tol=1e-6):
            term = replace(summary.term, size=size)
            if kind == "limb" and "SYSLIMBH" in header:
                term = replace(term, profile=limb_profile(number(header, "SYSLIMBH")))
            budget = budget.without(kind).adding(term)
    return budget


def write_budget(header: fits.Header, budget: Budget) -> None:
    """Store the terms in a header, with a summary keyword for each kind whose size is known."""
    _TERMS.write(header, budget.terms)
    for kind, summary in _SUMMARIES.items():
        if (size := budget.size(kind)) is None:
            header.remove(summary.keyword, ignore_missing=True)
        elif stated(header, summary.keyword) != size:
            set_keyword(header, summary.keyword, size, summary.comment)
    if (limb := budget.of_kind("limb")) and (height := _scale_height(limb)):
        set_keyword(header, "SYSLIMBH", round(height, 3), "[Earth radii] e-folding height of SYSLIMB")
    else:
        header.remove("SYSLIMBH", ignore_missing=True)


def _scale_height(terms: Iterable[ErrorTerm], rise: float = 0.2) -> float | None:
    """Return the height over which the terms' sum falls by a factor e above `LIMB_RADIUS`, if it falls."""
    near, far = np.sqrt(
        sum((term.size_at([LIMB_RADIUS, LIMB_RADIUS + rise]) ** 2 for term in terms), np.zeros(2))
    )
    return float(rise / np.log(near / far)) if near > far > 0 else None
