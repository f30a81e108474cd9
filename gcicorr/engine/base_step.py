"""A step as the engine sees it. `gcicorr.engine.step` adds the ways to run one from a script."""

from typing import ClassVar

from astropy.nddata import CCDData

from gcicorr.core.frame import Frame
from gcicorr.engine.parameters import Configurable
from gcicorr.engine.references import References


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
