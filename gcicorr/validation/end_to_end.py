"""End to end: the error of the L1C radiance."""

from gcicorr.validation.mission import Mission, fly
from gcicorr.validation.study import Figure, Study

_ACCURACY, _PRECISION = 30, 20


def _measure(mission: Mission) -> dict[str, float]:
    return mission.figures("bias", "scatter")


STUDY = Study(
    "End to end",
    {
        "NFI bias": Figure("NFI mean error", "-2.1", _ACCURACY),
        "NFI scatter": Figure("NFI standard deviation", "12.4", _PRECISION),
        "WFI bias": Figure("WFI mean error, 3-10 Earth radii", "-2.9", _ACCURACY),
        "WFI scatter": Figure("WFI standard deviation", "9.0", _PRECISION),
    },
    fly,
    _measure,
)
