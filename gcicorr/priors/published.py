"""What the published pipeline's stated errors assume. The paper itself states none."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class PublishedPriors(Priors):
    """The allowances of the published method."""

    airglow_variation: float = prior(
        0.3, "estimate", "Minimum relative rms variation of the airglow round the limb, where it is bridged."
    )
