"""What the density retrieval assumes of the exosphere, and of the errors that no image states."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class DensityPriors(Priors):
    """Widths are rms fractions of the density. Those called expected are starts, which the data revise."""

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
    daily_flux_error: float = prior(
        0.01, "estimate", "Relative error of one day's solar flux against others."
    )
