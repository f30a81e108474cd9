"""The ``stripe_subtract`` step."""

from gcicorr import Frame, References, Step, parameter
from gcicorr.algorithms.stripes.fit import fit_stripes
from gcicorr.algorithms.stripes.profile import Disk
from gcicorr.geometry.sunward import sunward
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated
from gcicorr.toolkit import ensure_uncertainty, view_of
from gcicorr.toolkit.noise import remeasure_noise

LAYER = "STRIPING"
"""The layer that holds what was removed."""

_STRONG = 0.8
"""The rms, over a pixel's noise, from which stripes inflate the measured noise by more than 5%."""


class StripeSubtractStep(Step):
    """Subtract the offsets of the detector's columns in each half, and the step between the halves.

    They may run at any angle. The image's total is kept, and what was removed becomes the layer STRIPING.
    An image without significant stripes is left as it is. It works on any 2-D image.
    """

    name = "stripe_subtract"
    precedes = ("deblur",)

    angle: float | None = parameter(
        None,
        "The angle of the detector's rows, from +x towards +y: 0 for stripes along y. None measures it.",
        unit="deg",
        ge=-360,
        le=360,
    )
    threshold: float = parameter(6.0, "The least significance of stripes, in sigma.", gt=0)

    def process(self, ccd: Frame, refs: References) -> Frame:
        subtract_stripes(ccd, **self.only("angle", "threshold"))
        return ccd


def subtract_stripes(ccd: Frame, *, angle: float | None = None, threshold: float = 6.0) -> None:
    """Subtract a frame's stripes, add them to its layer, and describe them in its header."""
    sigma = ensure_uncertainty(ccd)
    stripes = fit_stripes(ccd.data, sigma, disk=_disk(ccd), angle=angle, threshold=threshold)
    ccd.meta["STRIPED"] = stripes is not None or LAYER in ccd.layers, "Stripes were found and subtracted"
    if stripes is None:
        return
    ccd.data -= stripes.image
    if stripes.rms > _STRONG:
        remeasure_noise(ccd)
    ccd.layers[LAYER] = stripes.image + ccd.layers[LAYER] if LAYER in ccd.layers else stripes.image
    ccd.meta["STRIPANG"] = round(stripes.angle, 3), "[deg] Detector's rows, from +x towards +y"
    ccd.meta["STRIPMID"] = round(stripes.boundary, 1), "[pix] From the centre to where halves meet"
    ccd.meta["STRIPRMS"] = round(stripes.rms, 3), "Rms of the stripes, over a pixel's noise"
    ccd.meta["STRIPSTP"] = round(stripes.step, 3), "Step between halves, over a pixel's noise"
    ccd.meta["STRIPERR"] = round(stripes.error, 3), "Error left in a stripe, over a pixel's noise"
    ccd.meta["STRIPSIG"] = round(stripes.significance, 1), "Significance of the stripes, in sigma"


def _disk(ccd: Frame) -> Disk | None:
    """Return Earth's disk, if it is near enough to the raster for its exosphere to be steep there."""
    if (view := if_stated(view_of, ccd)) is None:
        return None
    (x, y), (rows, cols) = view.earth_pixel, ccd.shape
    if not (abs(x - cols / 2) < cols and abs(y - rows / 2) < rows):
        return None
    sun_x, sun_y, _ = sunward(view, if_stated(keywords.start_time, ccd.meta))
    return Disk(x, y, view.pixels_per_radius, complex(sun_x, sun_y))
