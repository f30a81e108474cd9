"""A step as the engine sees it. `gcicorr.engine.step` adds the ways to run one from a script."""

from collections.abc import Mapping
from typing import ClassVar

from astropy.nddata import CCDData
from numpy.typing import ArrayLike

from gcicorr.core.frame import Frame
from gcicorr.engine.parameters import Configurable
from gcicorr.engine.references import References
from gcicorr.references.base import Footprint


class BaseStep(Configurable):
    """What a step declares and does. `gcicorr.Step` describes the attributes."""

    correction: ClassVar[str | None] = None
    requires: ClassVar[tuple[str, ...]] = ()
    precedes: ClassVar[tuple[str, ...]] = ()
    channels: ClassVar[tuple[str, ...]] = ()
    input_level: ClassVar[str] = "L1B"

    def process(self, ccd: Frame, refs: References) -> CCDData:
        """Correct `ccd`, which is this step's own copy, and return it or a new CCDData."""
        raise NotImplementedError(f"{type(self).__name__} must define process(self, ccd, refs)")

    def check_installed(self) -> None:
        """Raise `ConfigError` if a library that the step needs is missing. A batch asks before any work."""

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike] | None:
        """Return the values that one image takes from all its references together, if the step mixes them.

        A product stays current while these hardly change. With None, each `Reference` is asked instead.
        """
        return None
