"""The limits of the checks on an image's pixels, stripes, stars and holes."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class DetectorPriors(Priors):
    """When the detector's flaws exceed what their corrections assume."""

    band_significance: float = prior(
        5.0,
        "measurement",
        "Significance from which a band along the columns is not taken for stripes. Two flight darks of WFI "
        "reach 3.2.",
        unit="sigma",
    )
    max_scene_misfit: float = prior(
        8.0,
        "estimate",
        "Variance of cells about the smooth scene, over the noise's, up to which broad stripes are removed.",
    )
    wing_overflow: float = prior(
        3.0,
        "estimate",
        "A star's light at the PSF's edge from which its wings beyond earn a caution.",
        unit="sigma",
    )
    negligible_fraction: float = prior(
        0.002,
        "estimate",
        "Fraction of a pixel's light below which a local flaw does not limit the usable radii.",
    )
    missing_fraction: float = prior(
        0.1, "estimate", "Fraction of the field without data that earns a caution."
    )
    storm_fraction: float = prior(
        0.02,
        "estimate",
        "Fraction of pixels masked as new outliers that earns a caution. Two flight darks of WFI have 0.6%.",
    )
    severe_storm_fraction: float = prior(0.1, "estimate", "The same fraction, from which an image is bad.")
    storm_skewness: float = prior(
        0.5, "estimate", "Skewness of the noise, after outliers are masked, that earns a caution."
    )
    noise_excess: float = prior(1.3, "estimate", "Measured over stated noise that earns a caution.")
    residual_scatter: float = prior(
        1.3,
        "estimate",
        "Scatter of the stars' matched filter, over what the noise predicts, that earns a caution.",
    )
    glare_significance: float = prior(
        4.0, "estimate", "Significance of the light left round the Moon that earns a caution.", unit="sigma"
    )
    glare_fraction: float = prior(0.01, "estimate", "Fraction of the scene that this light must also reach.")
    max_spill: float = prior(
        0.2, "estimate", "Light from saturated pixels that spoils a bin, where it adds up.", unit="sigma"
    )
    filled_fraction: float = prior(0.1, "estimate", "Fraction of the pixels filled in that earns a caution.")
    suspect_excess: float = prior(
        3.0, "estimate", "Suspects in a frame, over the median, from which hot_pixel_fit leaves it out."
    )
