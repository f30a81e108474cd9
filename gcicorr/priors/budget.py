"""What the error budget assumes where no step has measured a term."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class BudgetPriors(Priors):
    """The errors that stand in for a correction that was left out."""

    unmeasured_pointing: float = prior(
        0.5,
        "estimate",
        "Error of Earth's position along one axis, where no step has measured it.",
        unit="pix",
    )
    unmeasured_flat: float = prior(
        0.0084, "estimate", "Relative rms error of the flat field, where no step has stated one."
    )
