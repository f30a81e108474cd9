"""The ``cross_cal`` step."""

from gcicorr import CalibrationWarning, Frame, References, Step, parameter, warn
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import Observation
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.cross_cal import ANCHOR
from gcicorr.toolkit.camera_checks import check_agreement
from gcicorr.toolkit.responsivity import RecordedRatio, frame_ratio


class CrossCalStep(Step):
    """Record the image's Lyman-alpha responsivity relative to WFI/LyaN.

    The ratio, in XCAL, scales the IPH map to this channel and filter. No pixel changes. Where no pair of
    frames has measured it, it comes from the responsivity table, with a warning. Its error, XCALERR,
    grows with the age of the pairs. Where the two cameras disagree, the image's errors are widened, and it
    may not be called good.
    """

    name = "cross_cal"
    optional_references = ("cross_cal", "responsivity", "priors")
    precedes = ("iph_subtract", "radiance")

    tolerance: float = parameter(
        0.05, "Warn if the measured ratio and the table's differ by more than this fraction.", gt=0
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        exposure, table = Observation.of(ccd), refs.get("responsivity")
        priors = refs.priors_of(InstrumentPriors)
        ratio = frame_ratio(ccd, refs.get("cross_cal"), table, priors=priors)
        pair, excess = f"{exposure.configuration} to {ANCHOR}", None
        lines = (exposure.channel, exposure.filter), ("WFI", "LyaN")
        if not ratio.measured and exposure.filter in LYMAN_ALPHA_FILTERS:
            warn(CalibrationWarning(f"no pair of frames ties {pair}; the table's ratio is used"))
        if ratio.measured and table and all(table.has(*line) for line in lines):
            own, anchor = (table.at(*line, time=exposure.middle).value for line in lines)
            excess = ratio.value * anchor / own - 1
            if abs(excess) > self.tolerance:
                finding = f"the measured ratio of {pair} is {excess:+.1%} off the responsivity table's"
                warn(CalibrationWarning(f"{finding}; --steps.radiance.scale=WFI or NFI ties both to one"))
        age = round(ratio.age, 1) if ratio.measured else None
        ccd.store(RecordedRatio(ratio.value, ratio.error, ratio.measured, age, excess))
        if measured := refs.get("cross_cal"):
            check_agreement(ccd, measured, table, priors)
        return ccd
