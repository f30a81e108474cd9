"""What the density retrieval assumes of the exosphere, and of the errors that no image states."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class DensityPriors(Priors):
    """Widths are rms fractions of the density. Those called expected are starts, which the data revise."""

    mean_index: float = prior(
        3.0, "estimate", "Expected power-law index of the profile. Published models have 2.7 to 2.9."
    )
    mean_index_error: float = prior(0.3, "estimate", "Prior width of that index.")
    index_variation: float = prior(
        0.6, "estimate", "Expected departure of the profile's local power-law index from its mean."
    )
    solar_asymmetry: float = prior(
        0.08, "estimate", "Expected size of the day-night dipole, and of the quadrupole about the Sun line."
    )
    asymmetry: float = prior(
        0.06, "estimate", "Expected size of the other dipoles together. That of degree l is this over l^1.5."
    )
    geotail: float = prior(0.05, "estimate", "Expected excess at midnight, for each width of the geotail.")
    unresolved: float = prior(
        0.005, "estimate", "Smallest error from structure finer than the basis. More is added if it shows."
    )
    change: float = prior(0.02, "estimate", "Expected departure of one image's profile from the mean.")
    asymmetry_change: float = prior(
        0.005, "estimate", "Expected departure of one image's dipoles and quadrupoles from the mean."
    )
    asymmetry_drift: float = prior(
        0.005, "estimate", "Expected drift of the dipoles and quadrupoles in 30 days."
    )
    width_weight: float = prior(
        2.0, "estimate", "The number of measurements that an expected width is worth against the data."
    )
    max_widening: float = prior(
        4.0,
        "estimate",
        "Factor by which the data may widen the priors of the profile and the asymmetry. More would let the "
        "density turn negative to fit a flaw.",
    )
    model_error: float = prior(
        1e-3, "estimate", "Relative error of a ray's model, from quadrature and from one ray for a whole bin."
    )
    shadow_model_error: float = prior(
        0.1, "estimate", "The same for the light that Earth's shadow takes: its edge falls between nodes."
    )
    temperature: float = prior(
        1000.0, "estimate", "Temperature of the gas. It sets the albedo and the optical depth.", unit="K"
    )
    night_glow: float = prior(
        0.15, "estimate", "The inner glow of the night side over that of the day side, for the albedo."
    )
    max_thin_depth: float = prior(
        0.1, "estimate", "Radial optical depth beyond which the gas is flagged as optically thick."
    )
    albedo_error: float = prior(
        0.4, "estimate", "Relative error of the albedo. It doubles if no ray shows the inner glow."
    )
    extinction_error: float = prior(
        2.0, "physics", "Error of the log of the density for a unit of radial optical depth: self-absorption."
    )
    penumbra: float = prior(
        0.8, "estimate", "Prior width of the dimming round Earth's shadow, which the thick gas casts."
    )
    shadow: float = prior(
        0.7, "estimate", "Relative error of the shadow's depth, since scattered light fills it in."
    )
    image_background: float = prior(
        10.0, "estimate", "Expected background of an image that states no error for it.", unit="R"
    )
    table_background: float = prior(
        2000.0, "estimate", "Width of the constant background that is fitted to a table of rays.", unit="R"
    )
    table_sky: float = prior(
        200.0, "estimate", "Its change over a radian of sky, as the interplanetary glow's.", unit="R"
    )
    table_response: float = prior(
        0.05, "estimate", "Smooth relative error of a table's radiance, by tangent radius and along its rows."
    )
    unknown_blur: float = prior(
        0.02, "estimate", "Expected error from the limb's blur at 3 radii, if the image states none."
    )
    unknown_fraction: float = prior(
        0.3, "paper", "A relative error that the input does not state: the mission's required accuracy."
    )
    g_factor_error: float = prior(
        0.1, "paper", "Relative error of the line-centre flux from the total (Kretzschmar et al. 2018)."
    )
    storm_threshold: float = prior(
        2.5, "estimate", "Robust standard deviations from the median density at which an image is not quiet."
    )
    quiet_scatter: float = prior(
        0.004, "estimate", "Minimum relative scatter of quiet densities, from day to day."
    )
    max_linear_background: float = prior(
        0.05,
        "estimate",
        "Error of the background, over the median radiance, up to which its effect is linear.",
    )
    max_depletion: float = prior(
        0.6,
        "estimate",
        "Fraction below its sphere's mean at which a density shows that the fit has failed. Models of the "
        "exosphere stay within about half of this.",
    )
    min_parallax: float = prior(
        10.0,
        "estimate",
        "Span of the views below which a note says that the prior decides depth.",
        unit="deg",
    )
    daily_flux_error: float = prior(
        0.01, "estimate", "Relative error of one day's solar flux against others."
    )
