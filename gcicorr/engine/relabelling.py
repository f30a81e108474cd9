"""Bringing the layers and the additive errors along when a step changes an image's unit without them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from astropy import units as u

from gcicorr.core.budget import read_budget
from gcicorr.core.errors import PluginWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.core.rescaling import rescale_keywords
from gcicorr.core.units import radiance_factor


@dataclass(frozen=True)
class UnitSnapshot:
    """A frame's unit before a step, with a sample of all that is stated in that unit."""

    unit: u.UnitBase
    data: np.ndarray
    sigma: np.ndarray | None
    layers: dict[str, np.ndarray]
    additive: list[float | None]

    @classmethod
    def of(cls, frame: Frame) -> Self:
        """Return the snapshot of a frame as it is now."""
        layers = {name: _sample(layer).copy() for name, layer in frame.layers.items()}
        sigma = None if frame.sigma is None else _sample(frame.sigma).copy()
        return cls(frame.unit, _sample(frame.data).copy(), sigma, layers, _additive_sizes(frame))

    def bring_along(self, frame: Frame, step: str) -> None:
        """If the unit has changed, convert in place whatever the step left in the old one."""
        if frame.unit == self.unit or _sample(frame.data).shape != self.data.shape:
            return
        factor = self._factor(frame)
        if factor == 1:
            return
        stale = [name for name, old in self.layers.items() if _is_same(frame.layers.get(name), old)]
        if _additive_sizes(frame) == self.additive:
            rescale_keywords(frame.meta, factor)
        if factor is not None:
            frame.layers |= {name: frame.layers[name] * np.float32(factor) for name in stale}
            if frame.sigma is not None and _is_same(frame.sigma, self.sigma):
                frame.sigma = frame.sigma * abs(factor)
        elif stale or self.additive:
            frame.layers = {name: layer for name, layer in frame.layers.items() if name not in stale}
            lost = "so its layers are dropped and its additive errors are unknown"
            warn(PluginWarning(f"{step} changed the image's unit by no single factor, {lost}"))

    def _factor(self, frame: Frame) -> float | None:
        """Return the factor from the old unit to the new: the one that the pixels show, else the units'."""
        known = np.isfinite(self.data) & np.isfinite(_sample(frame.data)) & (self.data != 0)
        ratios = _sample(frame.data)[known] / self.data[known]
        if ratios.size and np.allclose(ratios, ratios[0], rtol=1e-4, atol=0):
            return float(np.median(ratios))
        old, new = radiance_factor(self.unit), radiance_factor(frame.unit)
        if old and new:
            return old / new
        return float(self.unit.to(frame.unit)) if self.unit.is_equivalent(frame.unit) else None


def _additive_sizes(frame: Frame) -> list[float | None]:
    return [term.size for term in read_budget(frame.meta) if term.unit == "image"]


def _is_same(plane: np.ndarray | None, sample: np.ndarray | None) -> bool:
    return plane is not None and sample is not None and np.array_equal(_sample(plane), sample, equal_nan=True)


def _sample(plane: np.ndarray) -> np.ndarray:
    """Return about a thousand pixels: enough to tell by what factor a plane was multiplied."""
    step = max(min(plane.shape) // 32, 1)
    return plane[::step, ::step]
