"""The tuned numbers of refining: what is assumed of L1C that someone else made, and the checks' limits."""

from dataclasses import dataclass

from gcicorr.priors import Priors, prior


@dataclass(frozen=True)
class RefinePriors(Priors):
    """Radiances are in Rayleigh. Sizes are 1 sigma."""

    iph: float = prior(
        550.0, "physics", "IPH that was subtracted. Flat-field errors leave a fraction of it.", unit="R"
    )
    min_fine_sky: float = prior(
        2.0, "estimate", "Smallest pattern on the sky, on 4 degree scales, that a fit allows for.", unit="R"
    )
    min_broad_sky: float = prior(
        10.0, "estimate", "Smallest broad pattern on the sky that a fit allows for.", unit="R"
    )
    sky_change: float = prior(0.05, "physics", "Relative change of that pattern with the solar flux.")
    min_reshape: float = prior(
        0.003, "estimate", "Smallest relative change of the exosphere's shape that an image is allowed."
    )
    min_shells: float = prior(0.0012, "estimate", "The same, for changes in narrow rings.")
    uniform_change: float = prior(
        1.0,
        "estimate",
        "The part of such a change that is uniform over the field, and so passes for floor, over the change "
        "in a broad ring at 20 to 30 radii.",
    )
    min_stray: float = prior(1.0, "estimate", "Smallest stray light that an image is allowed.", unit="R")
    cell_error: float = prior(
        0.5, "estimate", "What faint stars and stripes add to a cell, and to an image's floor.", unit="R"
    )
    cell_relative_error: float = prior(0.002, "estimate", "What the flat field adds to a cell's error.")
    far_power: float = prior(
        2.8,
        "estimate",
        "The power of radius with which the exosphere falls at 30 Earth radii. It sets the floor.",
    )
    far_power_error: float = prior(
        1.2, "estimate", "Its error. It spans the simulator's exospheres, from power laws to exponentials."
    )
    cut_off_odds: float = prior(1.0, "estimate", "The odds that the exosphere has an exponential cut-off.")

    ring_error: float = prior(
        0.003, "estimate", "Relative error of a ring in the overlap: the cameras never sample it alike."
    )
    own_ring_error: float = prior(0.001, "estimate", "The part of that which changes from image to image.")
    wings: float = prior(
        0.01, "estimate", "Fraction of WFI's signal, 20 pixels from Earth, that a wrong PSF may misplace."
    )
    vignetting: float = prior(0.015, "estimate", "Error of NFI's flat field at the edge of its field.")
    same_floor: float = prior(
        40.0, "estimate", "NFI's floor less WFI's, if both channels lost one IPH map.", unit="R"
    )
    own_floor: float = prior(300.0, "estimate", "NFI's floor less WFI's, if they did not.", unit="R")
    floor_change: float = prior(
        2.0,
        "estimate",
        "Error of NFI's floor for each hour from its WFI image. A storm changes the profile by 2% a day.",
        unit="R/h",
    )
    scene_change: float = prior(
        0.001, "estimate", "Error of a pair's ratio for each hour between its images.", unit="1/h"
    )
    sunlit_scene_change: float = prior(
        0.0015, "estimate", "The same, if the solar flux is not known.", unit="1/h"
    )
    ratio_drift: float = prior(
        0.002, "estimate", "Error of the channels' ratio for each day from the nearest pair.", unit="1/day"
    )
    max_ratio_drift: float = prior(0.3, "estimate", "The limit of that error. In flight it has moved by 0.4.")
    ratio_gradient: float = prior(
        0.015,
        "estimate",
        "Gradient of that ratio across the overlap that the stated errors of flat field and pointing allow.",
    )

    limb_light: float = prior(
        0.18,
        "measurement",
        "Relative error at h pixels above the limb, times h, for h over 1. The published deblurring, "
        "with a PSF that is 20% too narrow and has weak wings, leaves 0.03 to 0.2 in simulated images.",
        unit="pix",
    )
    airglow: float = prior(
        0.005,
        "measurement",
        "Relative error at 1.1 radii from the subtraction of oxygen airglow, by the published method, in "
        "simulated NFI images.",
    )
    airglow_height: float = prior(
        0.07, "estimate", "Height over which that error falls by a factor e.", unit="Re"
    )
    nfi_psf_width: float = prior(0.0105, "estimate", "Full width of NFI's PSF, about 3 pixels.", unit="deg")
    wfi_psf_width: float = prior(0.088, "estimate", "Full width of WFI's PSF: 2.5 pixels.", unit="deg")
    centre_bias: float = prior(
        0.1,
        "estimate",
        "Error of Earth's position that all images of a camera share, after they have been centred.",
        unit="pix",
    )
    sampling_error: float = prior(
        0.05,
        "estimate",
        "How far a cell at the limb may seem to move, as pixels sample it unevenly.",
        unit="pix",
    )
    shift_error: float = prior(
        0.15,
        "estimate",
        "Relative error of a registered shift, from taking the gradient as constant over it.",
    )
    inner_change: float = prior(
        0.003, "estimate", "Smallest change of the day-night asymmetry near Earth that an image is allowed."
    )
    limb_change: float = prior(
        0.05, "estimate", "The same for the light of the limb, as the shift that it resembles.", unit="pix"
    )

    faintest: float = prior(
        300.0, "physics", "An image that is fainter at 5 Earth radii shows no exosphere.", unit="R"
    )
    brightest: float = prior(
        25_000.0,
        "physics",
        "One that is brighter there is not in its unit. Flight images have 5,000.",
        unit="R",
    )
    min_power: float = prior(
        1.0,
        "physics",
        "An image that falls more slowly at 3 to 6 radii shows no exosphere. Models have 2 to 4.",
    )
    max_power: float = prior(5.5, "physics", "Nor does one that falls there with a higher power of radius.")
    max_jump: float = prior(
        0.03,
        "estimate",
        "Relative jump from the images before and after, or the other camera, that is flagged.",
    )
    max_daily_jump: float = prior(
        0.05, "estimate", "What that limit grows by in a day, as a random walk: a storm's rise."
    )
    bad_jump: float = prior(0.5, "physics", "Relative jump that no storm makes, so that the image is bad.")
    max_shift: float = prior(
        2.5, "estimate", "Shift from which registering on the limb's light is no longer linear.", unit="pix"
    )
    noted_stray: float = prior(3.0, "estimate", "Rms stray light whose subtraction is noted.", unit="R")
    max_stray: float = prior(6.0, "estimate", "Rms stray light from which an image is flagged.", unit="R")
    max_misfit: float = prior(
        3.0, "estimate", "Scatter about the background's fit, over the expected one, that is flagged."
    )
    max_structure: float = prior(
        0.04, "estimate", "Relative departure of a cell from the smooth exosphere that is flagged."
    )
    structure_significance: float = prior(
        6.0, "estimate", "Standard deviations from which one of some hundred cells is not noise."
    )
