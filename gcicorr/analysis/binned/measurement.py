"""One image, measured in polar bins. Every table and file of `gcicorr.analysis` starts here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units as u

from gcicorr.algorithms.common.background import Profile, radial_profile
from gcicorr.algorithms.hydrogen.rays import phase_function
from gcicorr.analysis.binned.gaps import even_means
from gcicorr.analysis.binned.pixels import BinnedPixels
from gcicorr.analysis.binned.random_errors import PixelNoise
from gcicorr.analysis.binned.systematics import Effect, effect_of, systematic_columns
from gcicorr.analysis.grid import BinGrid
from gcicorr.analysis.images import middle_time
from gcicorr.core.budget import Budget, ErrorTerm, read_budget
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.verdict import Verdict, judge, outside_findings
from gcicorr.geometry.frames import unit
from gcicorr.geometry.gse import gse_axes, image_axes
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated, view_of
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.priors.budget import BudgetPriors
from gcicorr.references.priors import PriorTable
from gcicorr.toolkit import locate_earth


def assess(frame: Frame, priors: BudgetPriors | None = None) -> tuple[Budget, Verdict]:
    """Return the budget and the verdict of a frame as a finished product, whatever LEVEL it states.

    `priors` give the size of the errors that the frame does not state. They do not change the verdict.
    """
    budget = read_budget(frame.meta).completed(if_stated(keywords.channel, frame.meta), priors)
    return budget, judge(frame.meta, budget, outside_findings(frame.meta, is_l1c=True))


def reasons_of(verdict: Verdict) -> str:
    """Return why an image is not good, as one line for a table's cell; ``none`` if it is."""
    return " ".join("; ".join(verdict.reasons).split()) or "none"


@dataclass(frozen=True, slots=True)
class Bins:
    """The bins of one image. Each array has a value for each bin, and radiances are in the image's unit.

    Attributes
    ----------
    pixels, coverage, radius, mean, even_mean, error, usable
        As in `gcicorr.analysis.polar_bins`.
    reliable
        Whether none of the pixels is flagged UNRELIABLE.
    effects, covered
        The systematic errors that add up to the total, and those that the additive ones already include.
    origin : (3,) array
        The spacecraft's position in GSE, in km; NaN if the image has no time.
    distance
        Its distance from Earth, in Earth radii.
    """

    grid: BinGrid
    pixels: np.ndarray
    coverage: np.ndarray
    radius: np.ndarray
    mean: np.ndarray
    even_mean: np.ndarray
    error: np.ndarray
    usable: np.ndarray
    reliable: np.ndarray
    effects: tuple[Effect, ...]
    covered: tuple[Effect, ...]
    origin: np.ndarray
    distance: float

    @property
    def even_effects(self) -> list[Effect]:
        """`effects` as they act on `even_mean`, so that a common scale cancels exactly in a ratio."""
        scale = np.divide(self.even_mean, self.mean, out=np.ones_like(self.mean), where=self.mean != 0)
        return [replace(each, modes=each.modes * scale) if each.relative else each for each in self.effects]

    @property
    def towards(self) -> np.ndarray:
        """The mean, over each whole bin, of the GSE unit vector from Earth to a tangent point, (bins, 3)."""
        azimuth, sine = self.grid.describe()["azimuth"].to_value(u.rad), self.radius / self.distance
        across = np.sqrt(np.maximum(1 - sine**2, 0)) * np.sinc(1 / self.grid.sectors)
        along = np.column_stack([-sine, across * np.cos(azimuth), across * np.sin(azimuth)])
        return along @ image_axes(self.origin)

    @property
    def phase_function(self) -> float:
        """The factor on the radiance from the angle between the sunlight and the camera's axis."""
        return float(phase_function(unit(self.origin)))

    def places(self) -> dict[str, Any]:
        """Return the columns that say where each bin is."""
        described, towards = self.grid.describe(), self.towards
        columns = {"inner": described["inner"], "outer": described["outer"], "radius": self.radius}
        columns |= {"azimuth": described["azimuth"], "sector": described["sector"], "pixels": self.pixels}
        columns |= {"coverage": self.coverage, "solar_zenith": np.degrees(np.arccos(towards[:, 0])) * u.deg}
        return columns | {f"gse_{axis}": self.radius * towards[:, n] for n, axis in enumerate("xyz")}

    def radiances(self) -> dict[str, np.ndarray]:
        """Return the columns that are in the image's unit."""
        systematic = systematic_columns(self.effects, self.covered, self.mean)
        return {"mean": self.mean, "error": self.error} | systematic | {"even_mean": self.even_mean}


class Measurement:
    """An image that is ready to be binned on any grid. It may give the frame a measured uncertainty.

    Parameters
    ----------
    interpolated
        Whether to count the pixels that were filled in.
    """

    def __init__(self, frame: Frame, priors: PriorTable, *, interpolated: bool = False) -> None:
        self.frame, self.view, self.priors = frame, view_of(frame), priors.of(AnalysisPriors)
        self.budget, self.verdict = assess(frame, priors.of(BudgetPriors))
        self.measured = ~frame.mask if interpolated else ~frame.has(DQ.DO_NOT_USE | DQ.INTERPOLATED)
        self._unreliable = frame.has(DQ.UNRELIABLE)

    @cached_property
    def noise(self) -> PixelNoise:
        """The image's random errors."""
        return PixelNoise(self.frame, self.priors)

    @cached_property
    def origin(self) -> np.ndarray:
        """The spacecraft's position in GSE, in km; NaN if the image has no time."""
        time = if_stated(middle_time, self.frame)
        return gse_axes(time) @ self.view.position if time else np.full(3, np.nan)

    def counted(self, grid: BinGrid) -> np.ndarray:
        """Return the pixels (rows, cols) that count in a grid's bins.

        Pixels that are flagged UNRELIABLE are left out, like masked ones. A ring that mostly consists of
        them keeps them, and is marked as not usable.
        """
        if not self._unreliable.any():
            return self.measured
        rings = BinnedPixels(self.view, grid.divided(1), self.measured)
        counted = self.measured & ~self._unreliable
        counted.ravel()[rings.index[(rings.mean(self._unreliable) > 0.5)[rings.bins]]] = True
        return counted

    def effect(self, term: ErrorTerm, pixels: BinnedPixels) -> Effect:
        """Return what one term of the budget does to these bins."""
        return effect_of(term, self.frame, pixels, self._profile if term.unit == "pixel" else None)

    def reliable(self, pixels: BinnedPixels) -> np.ndarray:
        """Say whether each bin has pixels, none of which is flagged UNRELIABLE."""
        return pixels.mean(self._unreliable) == 0

    def usable(self, pixels: BinnedPixels) -> np.ndarray:
        """Say whether each bin is reliable, and lies within the radii at which the verdict vouches for it."""
        rings, within = pixels.grid.describe(), np.zeros(len(pixels.grid), bool)
        for inner, outer in self.verdict.usable if self.verdict.quality != "bad" else ():
            within |= (rings["inner"] >= inner) & (rings["outer"] <= outer)
        return within & self.reliable(pixels)

    def bins(self, grid: BinGrid) -> Bins:
        """Return the means of the image on a grid, with all their errors."""
        counted = self.counted(grid)
        pixels, terms = BinnedPixels(self.view, grid, counted), self.budget.counted()
        even, gap_error = self._even_means(grid, counted)
        gaps = Effect("gaps", "coverage", False, "patchy", gap_error[None])
        return Bins(
            grid,
            pixels.sizes,
            np.nan_to_num(pixels.coverage),
            pixels.mean(grid.pixel_radii(self.view)),
            pixels.mean(self.frame.data),
            even,
            self.noise.errors(pixels),
            self.usable(pixels),
            self.reliable(pixels),
            (*(self.effect(term, pixels) for term in terms), gaps),
            tuple(self.effect(term, pixels) for term in self.budget if term not in terms),
            self.origin,
            self.view.distance,
        )

    @cached_property
    def _profile(self) -> Profile | None:
        earth = locate_earth(self.frame)
        return radial_profile(self.frame.data, earth) if earth else None

    def _even_means(self, grid: BinGrid, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        earth, profile = locate_earth(self.frame), self._profile
        if earth is None or profile is None:
            return np.full(len(grid), np.nan), np.zeros(len(grid))
        if grid.radius != "tangent":
            profile = radial_profile(self.frame.data, replace(earth, radius=grid.pixel_radii(self.view)))
        return even_means(self.frame.data, counted, self.view, grid, profile, self.priors.max_gap)
