"""The ``iph_subtract_published`` step."""

from gcicorr import Frame, Observation, References, parameter
from gcicorr.algorithms.published.iph import estimate
from gcicorr.instrument.observation import view_of
from gcicorr.toolkit import ensure_uncertainty

from ..iph_subtract import IphSubtractBase


class PublishedIphSubtractStep(IphSubtractBase):
    """Subtract interplanetary hydrogen as the paper does: a polynomial, weighted by measurement time."""

    name = "iph_subtract_published"

    wfi_order: int = parameter(3, "The polynomial's order for WFI.", ge=0, le=8)
    nfi_order: int = parameter(2, "The polynomial's order for NFI.", ge=0, le=8)
    reach: float = parameter(
        10.0, "How far the fit may widen, if the map misses the field.", unit="deg", gt=0, le=40
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        order = self.wfi_order if Observation.of(ccd).channel == "WFI" else self.nfi_order
        iph, camera = refs.iph_map, view_of(ccd).camera
        ensure_uncertainty(ccd, measure=False)  # Before any of the signal, which it follows, is taken away.
        self.subtract(
            ccd, refs, *estimate(iph.sky, iph.seconds, iph.grid, camera, order=order, reach=self.reach)
        )
        return ccd
