"""The base class of every correction."""

from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

from astropy.nddata import CCDData, NDData

from gcicorr.core.frame import Frame
from gcicorr.engine.parameters import Configurable

if TYPE_CHECKING:
    from gcicorr.engine.library import References


class Step(Configurable):
    """One correction of one image: a pure function of the image, its parameters and its references.

    Subclasses set `name`, declare parameters as annotated attributes, and write `process`.

    Attributes
    ----------
    correction
        What it corrects, if another step does the same job (``"deblur"``). A correction is never
        applied twice. The default is `name`.
    requires
        The corrections that must have been run, or skipped on purpose, before this one.
    precedes
        The corrections that must not have been run yet.
    channels
        The channels that it applies to. On another, it is recorded as skipped. The default is all.
    input_level
        ``"L1C"`` for a step that refines radiance, and takes nothing else. The default is ``"L1B"``.
    """

    correction: ClassVar[str | None] = None
    requires: ClassVar[tuple[str, ...]] = ()
    precedes: ClassVar[tuple[str, ...]] = ()
    channels: ClassVar[tuple[str, ...]] = ()
    input_level: ClassVar[str] = "L1B"

    def process(self, ccd: Frame, refs: "References") -> CCDData:
        """Correct `ccd`, which is this step's own copy, and return it or a new CCDData."""
        raise NotImplementedError(f"{type(self).__name__} must define process(self, ccd, refs)")

    @classmethod
    def call(
        cls, image: NDData | str | PathLike[str], *, caldb: str | PathLike[str] | None = None, **settings: Any
    ) -> Frame:
        """Run the step on an image or a file, and return a new image.

        Parameters
        ----------
        caldb
            The calibration database. The default is ``GCICORR_CALDB``, or none.
        **settings
            Parameters, and ``override_<kind>`` with a file or an object to use as a reference.
        """
        from gcicorr.engine.pipeline.pipeline import Pipeline

        return Pipeline.of(cls).with_settings(**settings).call(image, caldb=caldb)

    def run(
        self,
        image: NDData | str | PathLike[str],
        *,
        caldb: str | PathLike[str] | None = None,
        **settings: Any,
    ) -> Frame:
        """Do what `call` does, starting from this instance's parameters."""
        return self.call(image, caldb=caldb, **{**dict(self), **settings})
