"""Hydrogen density from Lyman-alpha radiance, between 3 and 25 Earth radii, with its errors."""

from gcicorr.density.result import Density
from gcicorr.density.retrieval import retrieve

__all__ = ["Density", "retrieve"]
