"""The names of the mission's daily files and of their variables."""

import os
import re
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.geometry import clock
from gcicorr.instrument.names import CHANNELS

NAMES_VARIABLE = "GCICORR_NETCDF_NAMES"

VARIABLES = {
    "images": "The image",
    "time": "Start of the exposure",
    "epoch": "Start of the exposure, repeated from the time variable",
    "t_int": "Length of the exposure",
    "n_frames": "Number of detector frames in the exposure; the fill value where it is not known",
    "filter": "Name of the filter",
    "spacecraft_position": "Geocentric position of the spacecraft at mid-exposure (GCRS x, y, z)",
    "spacecraft_attitude": "Rotation from the spacecraft's axes to GCRS, as a quaternion, scalar last",
    "cam_attitude": "Rotation from the camera's axes to the spacecraft's, as a quaternion, scalar last",
    "cam_focal_length": "Focal length (x, y); it can be negative",
    "cam_ctr": "Zero-based pixel (x, y) on the optical axis",
    "cam_skew": "Skew of the pixel grid",
    "earth_loc": "Zero-based pixel (x, y) of Earth's centre, from the geometry; NaN behind the camera",
    "plate_scale": "Side of the pixel on the optical axis",
    "mask_fov": "1 inside the field of view",
    "mask_interpolation": "1 where the value was interpolated from neighbouring pixels",
    "image_uncertainty": "1-sigma random error of each pixel, in the image's unit, without systematic terms",
    "flag_stray_light": "Non-zero if stray light spoils the image",
    "flag_moon_shadow": "Non-zero if the Moon's shadow spoils the image",
    "flag_sep_storm": "Non-zero if a solar particle storm spoils the image",
}
"""Each variable of the mission's files, by its usual name, and what it means."""

FLAG_KEYS = {"flag_stray_light": "FLSTRAY", "flag_moon_shadow": "FLMOON", "flag_sep_storm": "FLSEP"}
"""The header keyword that holds each flag."""

HEADER_VARIABLE, DQ_VARIABLE, PIXEL_VARIABLE = "fits_header", "DQ", "pixel_number"

ROW_STRIDE = 2**16
"""`PIXEL_VARIABLE` is this times the row, plus the column. It shows any later crop or flip."""

ADDED_VARIABLES = {
    DQ_VARIABLE: "Data quality: the sum of the flag_masks that apply to the pixel",
    HEADER_VARIABLE: "The image's FITS header, one card a line, with its WCS and provenance",
    PIXEL_VARIABLE: f"{ROW_STRIDE} times the row plus the column, in the image that the geometry describes",
    "time_bounds": "Start and end of the exposure",
    "quality": "The verdict on the image: good promises that its stated errors hold; caution; bad",
    "flag_quality": "The verdict as a number; non-zero if the image is not good",
    "quality_reasons": "Why the image is not good, one reason a line",
    "usable_radii": "The tangent radii, in Earth radii, that no finding affects",
}
"""What gcicorr adds to the mission's layout, besides the layers, the tables and the systematic errors."""

SYSTEMATIC_PREFIX, TABLE_PREFIX = "systematic_", "table_"

VECTORS = {2: "xy", 3: "xyz", 4: "quat"}
"""The dimension of a vector of each length."""

TABLE_ATTRIBUTE = "gcicorr_table"
"""The attribute that marks a variable as a column, and gives its table's name."""

LAYER_ATTRIBUTE = "gcicorr_layer"
"""The attribute that marks a variable as a layer, and gives its name."""

REFINED_NOTICE = "refined by gcicorr"
"""The words in a file's TEXT attribute that mark a refined product."""

_NAMED = (*VARIABLES, "row", "col")

_NAME = re.compile(
    rf"CARRUTHERS_GCI-(?P<channel>{'|'.join(CHANNELS)})_(?P<level>L\d[A-Z]?)(?:-(?P<kind>[A-Z]+))?"
    r"_(?P<day>\d{8})_v(?P<version>[0-9]{1,6}(?:\.[0-9]{1,6})*)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class MissionName:
    """What the name of a daily file says. `kind` is SCI, STR, OOB or DRK, and None in L1C."""

    channel: str
    level: str
    kind: str | None
    day: date
    version: tuple[int, ...]


def parse_name(path: str | Path, *, exact: bool = True) -> MissionName | None:
    """Return what a file's name says, or None if it is not a mission name.

    Parameters
    ----------
    exact
        If false, the mission name may have other text around it, as in a renamed copy.
    """
    path = Path(path)
    match = _NAME.fullmatch(path.stem) if exact else _NAME.search(path.name)
    if match is None or (exact and path.suffix.lower() not in (".nc", ".nc4")):
        return None
    try:
        day = date.fromisoformat(match["day"])
    except ValueError:
        return None
    version = parse_version(match["version"])
    kind = match["kind"] and match["kind"].upper()
    return MissionName(match["channel"].upper(), match["level"].upper(), kind, day, version)


def parse_version(text: str | float) -> tuple[int, ...]:
    """Return the numbers of a data version such as ``1.3`` or ``v1.3``, or raise `ConfigError`."""
    if not (match := re.fullmatch(r"v?([0-9]{1,6}(?:\.[0-9]{1,6})*)", str(text).strip(), re.IGNORECASE)):
        raise ConfigError(f"the data version {str(text)!r} must be numbers with dots, such as 1.3")
    return tuple(int(part) for part in match[1].split("."))


def is_reserved(name: str) -> bool:
    """Say whether a product keeps a name for a variable or a dimension of its own."""
    taken = map(str.lower, (*VARIABLES, *ADDED_VARIABLES, *VECTORS.values(), "bounds"))
    return name.lower() in taken or name.startswith((SYSTEMATIC_PREFIX, TABLE_PREFIX))


def legal_name(name: str) -> str:
    """Return a name with the code of each character that netCDF does not allow in one."""
    return re.sub(r"^[^\w]|[^\w.+-]", lambda match: f"_{ord(match[0]):x}_", name)


def file_day(start: datetime) -> date:
    """Return the day whose file holds an exposure. Days run on the TT clock, 69 s ahead of UTC."""
    return clock.tt_reading(start).date()


def daily_name(channel: str, day: date, *, level: str = "L1C", version: tuple[int, ...] = (1, 0)) -> str:
    """Return the name of a daily file. `level` includes any kind, as in ``L1B-SCI``."""
    return f"CARRUTHERS_GCI-{channel}_{level}_{day:%Y%m%d}_v{'.'.join(map(str, version))}.nc"


def variable_names() -> dict[str, str]:
    """Return the name to look for in input files, for each of `VARIABLES` and the two dimensions.

    The YAML file named by ``GCICORR_NETCDF_NAMES`` overrides names, with lines such as ``t_int: exposure``.
    """
    source = os.environ.get(NAMES_VARIABLE)
    return {name: name for name in _NAMED} | (_overrides(Path(source)) if source else {})


def _overrides(path: Path) -> dict[str, str]:
    from gcicorr.io.yaml_file import load_yaml

    try:
        data, lines = load_yaml(path)
    except ConfigError as error:
        raise ConfigError(f"{NAMES_VARIABLE}: {error}") from error
    if not isinstance(data, dict | None):
        raise ConfigError(f"{NAMES_VARIABLE}: {path}: its lines must have the form 'usual_name: actual_name'")
    names: dict[str, str] = {}
    for key, value in (data or {}).items():
        usual, place = str(key).strip().lower(), f"{NAMES_VARIABLE}: {path}, line {lines.get((key,), 1)}"
        if usual not in _NAMED:
            raise ConfigError(f"{place}: unknown variable {usual!r}. {did_you_mean(usual, _NAMED)}")
        if usual in names or not isinstance(value, str) or not value.strip():
            raise ConfigError(f"{place}: {usual} needs exactly one name")
        names[usual] = value.strip()
    return names
