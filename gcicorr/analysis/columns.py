"""What each column of a table means, in the words that netCDF and ECSV files carry."""

DESCRIPTIONS = {
    "time": "Middle of the exposure, in UTC",
    "exposure": "Length of the exposure",
    "channel": "Camera",
    "filter": "Filter",
    "inner": "Inner edge of the ring",
    "outer": "Outer edge of the ring",
    "radius": "Mean radius of the bin's pixels",
    "azimuth": "Middle of the sector, from dusk through ecliptic north",
    "sector": "Name of the sector",
    "pixels": "Number of pixels that were averaged",
    "coverage": "Fraction of the bin that its pixels cover",
    "solar_zenith": "Angle from the Sun whose cosine is the mean over the bin's tangent points",
    "gse_x": "Mean GSE X of the bin's tangent points",
    "gse_y": "Mean GSE Y of the bin's tangent points",
    "gse_z": "Mean GSE Z of the bin's tangent points",
    "mean": "Mean radiance",
    "even_mean": "Mean radiance as if no pixel were missing",
    "error": "Random error, 1 sigma",
    "systematic": "Systematic error, 1 sigma",
    "systematic_shared": "Part of the systematic error that a camera's images share",
    "systematic_own": "Part of the systematic error that is each image's own",
    "change": "Change of even_mean, as a fraction of its mean over the quiet interval",
    "dusk_over_dawn": "The ring's dusk half over its dawn half",
    "north_over_south": "The ring's northern half over its southern half",
    "solar_flux": "Solar flux at the centre of Lyman-alpha, at Earth's distance",
    "sun_distance": "Earth's distance from the Sun",
    "phase_function": "Factor on the radiance from the angle between the sunlight and the line to Earth",
    "lag": "Mean delay with which the bin's light curve follows the index",
    "lag_correlation": "Correlation of the light curve with the index, at that lag",
    "lag_index": "The index behind which the lag is measured",
    "systematic_cameras": "Systematic error, 1 sigma, from the difference between the cameras",
    "scatter": "Standard deviation between the images, which includes real changes",
    "images": "Number of images that were averaged",
    "origin": "Who made the image: official, refined or gcicorr",
    "quality": "The image's verdict: good, caution or bad",
    "reasons": "Why the image is not good",
    "usable": "Whether the verdict vouches for the errors at these radii",
    "spoiled": "Why the mission flagged the image",
    "settings": "A number that is the same for a camera's images that were made in the same way",
    "file": "File that holds the image",
    "index": "Number of the image in its file, from 0",
}

RADII = ("inner", "outer", "radius", "gse_x", "gse_y", "gse_z")
"""The columns that are plain numbers of Earth radii."""

_COMPOUNDS = (
    ("", "_over_flux", "{}, for the radiance over the solar flux"),
    ("", "_error", "Error, 1 sigma, of: {}"),
    ("", "_viewing", "Error from the direction of view, 1 sigma, of: {}"),
    ("systematic_", "", "Systematic error, 1 sigma, from the terms of the kind {}"),
    ("index_", "", "Mean over the exposure of the index {}"),
    ("mean_", "", "Mean radiance in the images of the camera {} alone"),
    ("model_", "", "Radiance of the model {}, if optically thin, which holds beyond 3 Earth radii"),
)


def description(name: str) -> str:
    """Return what a column means. A name such as ``change_error`` is described from its parts."""
    if name in DESCRIPTIONS:
        return DESCRIPTIONS[name]
    for prefix, suffix, text in _COMPOUNDS:
        if name.startswith(prefix) and name.endswith(suffix):
            stem = name.removeprefix(prefix).removesuffix(suffix)
            return text.format(stem if prefix else description(stem))
    return name
