"""The ``cross_cal`` step."""

from gcicorr import CalibrationWarning, Frame, References, Step, parameter, warn
from gcicorr.instrument.observation import LYMAN_ALPHA_FILTERS, Observation
from gcicorr.references.cross_cal import ANCHOR, relative_responsivity


class CrossCalStep(Step):
    """Record the image's Lyman-alpha responsivity relative to WFI/LyaN.

    The ratio, in XCAL, scales the IPH map to this channel and filter. No pixel changes. Where no pair of
    frames has measured it, it comes from the responsivity table, with a warning.
    """

    name = "cross_cal"
    optional_references = ("cross_cal", "responsivity")
    precedes = ("iph_subtract", "radiance")

    tolerance: float = parameter(
        0.05, "Warn if the measured ratio and the table's differ by more than this share.", gt=0
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        seen, table = Observation.of(ccd), refs.get("responsivity")
        ratio = relative_responsivity(seen.configuration, seen.middle, refs.get("cross_cal"), table)
        ccd.meta["XCAL"] = ratio.value, f"Ly-alpha responsivity over that of {ANCHOR}"
        ccd.meta["XCALERR"] = ratio.error, "Relative error of XCAL"
        ccd.meta["XCALMEAS"] = ratio.measured, "XCAL was measured, not taken from the table"
        pair = f"{seen.configuration} to {ANCHOR}"
        if not ratio.measured and seen.filter in LYMAN_ALPHA_FILTERS:
            warn(CalibrationWarning(f"no pair of frames ties {pair}; the table's ratio is used"))
        if ratio.measured and table and table.has(seen.channel, seen.filter) and table.has("WFI", "LyaN"):
            excess = ratio.value * table.value("WFI", "LyaN") / table.value(seen.channel, seen.filter) - 1
            ccd.meta["XCALDIFF"] = excess, "XCAL over the table's ratio, minus 1"
            if abs(excess) > self.tolerance:
                finding = f"the measured ratio of {pair} is {excess:+.1%} off the responsivity table's"
                warn(CalibrationWarning(f"{finding}; --steps.radiance.scale=WFI or NFI ties both to one"))
        return ccd
