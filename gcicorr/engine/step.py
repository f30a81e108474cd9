"""The class that every step derives from."""

from os import PathLike
from typing import Any

from astropy.nddata import NDData

from gcicorr.core.frame import Frame
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.pipeline.pipeline import Pipeline


class Step(BaseStep):
    """One correction of one image: a pure function of the image, its parameters and its references.

    Subclasses set `name`, declare parameters as annotated attributes, and write `process`.

    Attributes
    ----------
    name
        What users call it.
    references, optional_references
        The kinds of reference that it needs, and those that it uses if there are any.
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
            Parameters; ``override_<kind>``, with a file or an object to use as a reference; and
            ``save_results``, ``output_dir`` and the like, as in `Pipeline.call`.
        """
        return Pipeline.of(cls).call(image, caldb=caldb, **settings)

    def run(
        self,
        image: NDData | str | PathLike[str],
        *,
        caldb: str | PathLike[str] | None = None,
        **settings: Any,
    ) -> Frame:
        """Return what `call` does, starting from this instance's parameters."""
        return self.call(image, caldb=caldb, **{**dict(self), **settings})
