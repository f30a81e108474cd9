"""IPH in a science image: the error of the layer that is subtracted."""

from gcicorr.validation.mission import Mission, fly
from gcicorr.validation.study import Figure, Study

_LIMIT = 30


def _measure(mission: Mission) -> dict[str, float]:
    return mission.figures("iph_bias", "iph_scatter")


STUDY = Study(
    "IPH in a science image",
    {
        "NFI iph_bias": Figure("NFI mean error", "-0.13", _LIMIT),
        "NFI iph_scatter": Figure("NFI standard deviation", "under 1.4", _LIMIT),
        "WFI iph_bias": Figure("WFI mean error", "0.4", _LIMIT),
        "WFI iph_scatter": Figure("WFI standard deviation", "under 1.4", _LIMIT),
    },
    fly,
    _measure,
)
