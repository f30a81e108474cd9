"""Out-of-band light: the error of the layer that is subtracted from a storm-time image, over Lyman-alpha."""

from gcicorr.validation.mission import Mission, fly
from gcicorr.validation.study import Figure, Study

_LIMIT = 20


def _measure(mission: Mission) -> dict[str, float]:
    return mission.bench.score(mission.storm)


STUDY = Study(
    "OOB over Lyman-alpha",
    {
        "oob_bias": Figure("NFI mean error, storm-time image", "0.03", _LIMIT),
        "oob_scatter": Figure("NFI standard deviation", "0.88", _LIMIT),
    },
    fly,
    _measure,
)
