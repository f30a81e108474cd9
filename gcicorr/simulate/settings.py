"""The sections of a campaign's description."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gcicorr.engine.parameters import spelt_as_choice
from gcicorr.simulate.density import Hydrogen, OuterShape

Pair = tuple[float, float]


class Section(BaseModel):
    """A frozen group of settings that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _ignore_case(cls, value: Any, info: ValidationInfo) -> Any:
        return spelt_as_choice(cls.model_fields[str(info.field_name)].annotation, value)


class Schedule(Section):
    """Which frames are taken."""

    science_filter: Literal["LyaN", "LyaX"] = Field("LyaN", description="Filter of routine and scored frames")
    wfi_every_hours: float | None = Field(16, ge=1, description="Cadence of WFI nadir frames; null for none")
    nfi_every_hours: float | None = Field(None, ge=0.5, description="The same for NFI")
    slews: Literal["track", "stars", "weekly"] = Field(
        "track",
        description="Off-nadir frames look along Earth's track, or at bright stars, or at one a week",
    )
    slew_limit_degrees: float = Field(
        42, ge=25, le=90, description="How far from the anti-Sun direction those stars can be"
    )
    slew_gap_days: float = Field(
        35, ge=7, description="Longest gap between weekly slews, once in half a year"
    )
    off_nadir_wfi: int = Field(5, ge=0, le=2000, description="Number of WFI off-nadir frames")
    off_nadir_nfi: int = Field(0, ge=0, le=2000, description="Number of NFI off-nadir frames")
    off_nadir_open_every: int = Field(3, ge=0, description="Every nth off-nadir frame is in Open; 0 for none")
    off_nadir_degrees: float = Field(
        24, ge=12, le=90, description="Their distance from Earth along its track"
    )
    off_nadir_seconds: float = Field(600, gt=0, le=3600, description="Their exposure")
    oob_sequences: int = Field(1, ge=0, le=2000, description="Five-frame NFI sequences, with WFI partners")
    scored_pairs: int = Field(2, ge=0, le=2000, description="Simultaneous NFI/WFI pairs with truth files")
    scored_span: float = Field(
        0.6, gt=0, le=1, description="The middle fraction of the campaign that they span"
    )


class Orbit(Section):
    """Where the spacecraft is."""

    phase: float = Field(320, description="Degrees round the halo orbit at the start; 0 is nearest to Earth")
    north_km: float = Field(2e5, ge=-6e5, le=6e5, description="Height above the ecliptic at phase 0")
    ephemeris: Path | None = Field(None, description="Table utc,x,y,z (geocentric ICRF km) to use instead")


class Channel(Section):
    """One camera."""

    size: int = Field(1024, ge=64, le=4096, description="Side of the image in pixels; the field is fixed")
    axis_offset: tuple[float, float] = Field(
        (0.018, -0.03), description="Optical axis (x, y) from the image's centre, as fractions of its side"
    )
    psf_sigma: float = Field(1.2, ge=0.6, le=10, description="Gaussian sigma of the Voigt PSF, pixels")
    psf_gamma: float = Field(0.14, ge=0, le=10, description="Its Lorentzian half width, pixels")
    psf_ellipticity: float = Field(0, ge=0, le=0.5, description="1 - minor axis / major axis")
    psf_angle: float = Field(30, description="Degrees from +x towards +y of the major axis")
    psf_growth: float = Field(
        0, ge=0, le=1, description="Fraction by which stars are wider at the field's edge"
    )
    psf_radius: int = Field(25, ge=4, le=64, description="Where the PSF's wings end, pixels")
    dnvar: float = Field(
        250, ge=0, description="DN for each detected photon: variance = dnvar x DN + rdnoise^2"
    )
    rdnoise: float = Field(400, gt=0, description="Read noise of a whole exposure, DN")
    ripple_radius: float = Field(3.5, gt=0, description="Distance of the ripple from Earth, Earth radii")

    @model_validator(mode="after")
    def _axis_is_near_the_centre(self) -> Self:
        if max(map(abs, self.axis_offset)) > 0.2:
            raise ValueError("axis_offset is a fraction of the image's side, and must be within 0.2")
        return self


class Exosphere(Section):
    """Earth's hydrogen. Radiances are means over azimuth, at the mean solar flux and 1 au from the Sun."""

    radiance_at_5: float = Field(2500, gt=0, description="Rayleigh at 5 Earth radii")
    radiance_at_25: float = Field(4, gt=0, description="Rayleigh at 25 Earth radii")
    temperature: float = Field(1000, ge=600, le=1600, description="Of the exobase, K")
    halo: OuterShape = Field("power", description="Shape of the outer component's density")
    halo_scale: float = Field(6, ge=1, le=100, description="Its length scale, Earth radii")
    halo_index: float = Field(3.5, ge=2, le=8, description="Its power-law index, where it has one")
    day_night: float = Field(0.12, ge=0, le=0.4, description="Excess of density at midnight, far out")
    dawn_dusk: float = Field(0.05, ge=0, le=0.3, description="Excess of density at dawn")
    polar_depletion: float = Field(0.08, ge=0, le=0.3, description="Lack of density over the ecliptic poles")
    phase_function: bool = Field(
        False, description="Scatter as Lyman-alpha does, not evenly: 11 to 17% brighter"
    )
    variation: float = Field(0, ge=0, le=0.5, description="Amplitude of a slow change of all densities")
    variation_days: float = Field(11, gt=0, description="Its period")
    storm_factor: float = Field(1, ge=0.2, le=5, description="Factor on all densities during the storm")
    storm_outer_factor: float = Field(
        1, ge=0.2, le=5, description="A further factor then, on densities beyond about 8 Earth radii"
    )
    storm_days: tuple[float, float] = Field(
        (9, 13), description="The storm's start and end, in campaign days"
    )

    def hydrogen(self) -> Hydrogen:
        """Return the density model that gives the two radiances."""
        radiances = (self.radiance_at_5, self.radiance_at_25)
        return Hydrogen(self.temperature, self.halo, self.halo_scale, self.halo_index, radiances)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.storm_days[0] >= self.storm_days[1]:
            raise ValueError("storm_days must end after it starts")
        self.hydrogen()
        return self


class Ripple(Section):
    """A patch of fine structure in the exosphere of scored frames."""

    amplitude: float = Field(0.08, ge=0, le=1, description="Fraction of the local radiance")
    period: float = Field(10, ge=2, description="Pixels")
    width: float = Field(14, gt=0, description="Sigma of its Gaussian envelope, pixels")
    azimuth: float = Field(215, description="Degrees from dusk through ecliptic north")


class Sky(Section):
    """Interplanetary hydrogen, and the Sun that lights it."""

    iph_upwind: float = Field(550, gt=0, description="Rayleigh at the mean solar flux, before a 10% groove")
    iph_downwind: float = Field(145, gt=0, description="The same, downwind, for the fixed pattern")
    iph_model: Literal["fixed", "hot_gas"] = Field(
        "fixed", description="A pattern that follows the day's flux, or a gas with parallax and delays"
    )
    iph_damping: float = Field(
        1,
        ge=0,
        le=1,
        description="Its multiply scattered light follows the day's flux (0) or the 27-day mean (1)",
    )
    solar_rotation: float = Field(0.1, ge=0, le=0.5, description="27-day change of the flux, peak to peak")
    solar_wiggle: float = Field(0.008, ge=0, le=0.1, description="Its day-to-day scatter")
    solar_irregularity: float = Field(0, ge=0, le=0.1, description="Rms of its waves of 9 to 200 days")


class Atmosphere(Section):
    """Earth's out-of-band light."""

    o1304: float = Field(2800, ge=0, description="Rayleigh at 1.08 Earth radii, mean over azimuth")
    o1356: float = Field(600, ge=0, description="The same for 1356 A")
    aurora: float = Field(0.8, ge=0, description="Peak of the aurora, over the airglow beneath it")
    aurora_azimuth: float = Field(105, description="Degrees from dusk through ecliptic north")
    drift_per_day: float = Field(0, ge=-0.5, le=0.5, description="Relative change of the airglow")
    albedo: float = Field(
        75e3, ge=0, description="The disk under the Sun in LyaN, as Rayleigh of Lyman-alpha"
    )
    clouds: float = Field(0.1, ge=0, le=0.3, description="Relative scatter of the disk's texture")


class Stars(Section):
    """Stars, the Moon and planets."""

    count: int = Field(100_000, ge=0, le=2_000_000, description="Synthetic stars on the whole sky")
    planted: int = Field(4, ge=0, le=100, description="More of them, bright, in each scored NFI field")
    catalogue: Path | None = Field(None, description="Table ra,dec,flux to use instead of both")
    variable_fraction: float = Field(0, ge=0, le=1, description="Fraction of the stars that vary")
    bodies: bool = Field(True, description="Whether the Moon and Mars to Neptune are drawn")


class Flaws(Section):
    """What flight images have and clean ones lack. A sigma is the image's median photon noise."""

    resampling: Literal["none", "bilinear", "cubic", "two_pass"] = Field(
        "none", description="Registration's interpolation; two_pass is a bilinear shift, then a cubic turn"
    )
    detector_angles: Pair = Field(
        (0, 0), description="Degrees from +x towards +y of the detector's rows in L1B: NFI, WFI"
    )
    detector_angle_scatter: float = Field(0, ge=0, le=10, description="Their scatter between images")
    detector_shift: float = Field(
        0.5, ge=0, le=20, description="Largest shift by registration in each axis, pixels"
    )
    hot_share: float = Field(0, ge=0, le=0.05, description="Fraction of the detector's pixels that are hot")
    dead_share: float = Field(0, ge=0, le=0.05, description="Fraction that give no signal")
    tracks: int = Field(0, ge=0, le=10_000, description="Particle tracks in each image")
    outlier_sigmas: tuple[PositiveFloat, PositiveFloat] = Field(
        (4, 40), description="Range of the heights of hot pixels and tracks"
    )
    saturation: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None, description="DN/s at which a pixel saturates: NFI, WFI"
    )
    stripe_sigmas: float = Field(0, ge=0, description="Scatter of the offsets of each half's columns")
    half_step_sigmas: float = Field(0, ge=0, description="Scatter of the step between the halves")
    vignetting: float = Field(0, ge=-0.5, le=0.5, description="Response lost at the field's edge")
    flat_slope: float = Field(0, ge=0, le=0.3, description="Response gained from the axis to one edge")
    flat_slope_angles: Pair | None = Field(
        None, description="Degrees from +x towards +y of that edge: NFI, WFI; null draws them"
    )
    flat_scatter: float = Field(0, ge=0, le=0.2, description="Scatter of the response from pixel to pixel")
    pointing_pixels: tuple[NonNegativeFloat, NonNegativeFloat] = Field(
        (0, 0), description="Scatter in each axis of the WCS's error: NFI, WFI"
    )
    stray_share: float = Field(0, ge=0, le=1, description="Fraction of unscored WFI images with stray light")
    stray_peak: float = Field(0.15, ge=0, description="Its largest brightness, over that of IPH")
    ageing_per_year: Pair = Field((0, 0), description="Responsivity lost, from the start: NFI, WFI")


class Official(Section):
    """The faults of an imitation of the public L1C. Only the format ``official`` uses them."""

    ratio: float = Field(1.3, gt=0, description="WFI's radiance over NFI's, at Earth")
    gradient: float = Field(0.02, ge=0, le=0.5, description="Its relative rise from there to WFI's edge")
    gradient_angle: float = Field(20, description="Degrees from +x towards +y of that edge")
    floor: Pair = Field((60, 60), description="Rayleigh of residual background, of either sign: NFI, WFI")
    floor_drift: float = Field(8, ge=0, description="Rms of its change over days, Rayleigh")
    floor_scatter: float = Field(1, ge=0, description="Its scatter from image to image, Rayleigh")
    floor_pattern: float = Field(6, ge=0, description="Rms of its smooth pattern on the sky, Rayleigh")
    fill_sigmas: float = Field(10, gt=0, description="Height at which stars are cut off and marked as filled")


class ReferenceErrors(Section):
    """How far the references are from the truth."""

    psf_narrow_percent: float = Field(2, ge=-30, le=30, description="By how much the PSFs are too narrow")
    psf_wings: float = Field(1, ge=0, le=3, description="A further factor on their Lorentzian half width")
    psf_round: bool = Field(False, description="Whether they lack the true ellipticity")
    solar_noise_percent: float = Field(0.5, ge=0, le=10, description="Daily scatter of the solar flux")
    responsivity_percent: float = Field(2, ge=0, le=20, description="Error of all but LyaN at 1216 A")
    responsivity_every_days: float | None = Field(
        None, ge=1, description="Spacing of the table's dates, which follow the ageing; null for no dates"
    )
    standin: bool = Field(False, description="Mark the PSFs and responsivities as stand-ins")
