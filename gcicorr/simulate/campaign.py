"""The description of a simulated campaign, and its YAML form."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import yaml
from pydantic import Field, ValidationError, field_validator

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.geometry import dates
from gcicorr.io.yaml_file import load_yaml
from gcicorr.simulate import settings

_WFI = settings.Channel.model_validate(
    {
        "size": 512,
        "axis_offset": (0.012, -0.016),
        "psf_sigma": 0.85,
        "psf_gamma": 0.1,
        "dnvar": 90,
        "rdnoise": 550,
        "ripple_radius": 11,
    }
)


def _section(kind: type[settings.Section]) -> Any:
    return Field(default_factory=kind, description=kind.__doc__)


class Campaign(settings.Section):
    """Everything that decides a simulated campaign. Equal descriptions give equal images."""

    format: Literal[1] = Field(default=1, description="Version of this description")
    seed: int = Field(
        default=0, ge=0, description="Seed of the stars, clouds, Sun, noise and reference errors"
    )
    start: datetime = Field(
        default=datetime(2026, 7, 20, tzinfo=UTC), description="UTC, unless a zone is given"
    )
    days: float = Field(default=18, gt=0, le=3660, description="Length of the campaign")
    roll: float = Field(default=1.0, description="Degrees by which ecliptic north is turned away from row 0")
    noise_keywords: bool = Field(default=True, description="Whether headers state DNVAR and RDNOISE")
    schedule: settings.Schedule = _section(settings.Schedule)
    orbit: settings.Orbit = _section(settings.Orbit)
    nfi: settings.Channel = _section(settings.Channel)
    wfi: settings.Channel = Field(default=_WFI, description=settings.Channel.__doc__)
    exosphere: settings.Exosphere = _section(settings.Exosphere)
    ripple: settings.Ripple = _section(settings.Ripple)
    sky: settings.Sky = _section(settings.Sky)
    atmosphere: settings.Atmosphere = _section(settings.Atmosphere)
    stars: settings.Stars = _section(settings.Stars)
    flaws: settings.Flaws = _section(settings.Flaws)
    official: settings.Official = _section(settings.Official)
    references: settings.ReferenceErrors = _section(settings.ReferenceErrors)

    @field_validator("wfi", mode="before")
    @classmethod
    def _keep_the_other_defaults(cls, value: Any) -> Any:
        return {**_WFI.model_dump(), **value} if isinstance(value, Mapping) else value

    @field_validator("start", mode="before")
    @classmethod
    def _in_any_spelling(cls, value: Any) -> Any:
        return dates.parse(str(value)) if isinstance(value, str | int) else value

    @field_validator("start")
    @classmethod
    def _in_utc(cls, time: datetime) -> datetime:
        if not 1972 <= time.year <= 2089:
            raise ValueError("must be a date from 1972 to 2089, such as 2026-07-20")
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)

    @classmethod
    def load(cls, path: str | Path) -> "Campaign":
        """Read a YAML description. Paths in it are relative to its folder.

        Raises
        ------
        ConfigError
            With the file, the line and the cause.
        """
        path = Path(path)
        data, lines = load_yaml(path)
        if data is None:
            raise ConfigError(
                f"{path}: the description is empty; it needs at least one key, such as 'seed: 0'"
            )
        try:
            campaign = cls.model_validate(data)
        except ValidationError as error:
            keys, cause = _first_problem(error)
            line = next((lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in lines), 1)
            raise ConfigError(f"{path}, line {line}: {cause}") from None
        return campaign._with_paths_from(path.parent)

    def changed(self, **changes: Any) -> "Campaign":
        """Return a checked copy. A section takes a dict of just the keys to change.

        Examples
        --------
        >>> Campaign().changed(seed=3, nfi={"size": 256}).nfi.size
        256
        """
        data = self.model_dump()
        for key, value in changes.items():
            merge = isinstance(value, Mapping) and isinstance(data.get(key), dict)
            data[key] = {**data[key], **value} if merge else value
        try:
            return self.model_validate(data)
        except ValidationError as error:
            raise ConfigError(_first_problem(error)[1]) from None

    def to_yaml(self) -> str:
        """Return the whole description as `load` reads it, with absolute paths and a comment on each key."""
        return "".join(f"{line}\n" for line in _commented_yaml(self._with_paths_from(Path.cwd())))

    def _with_paths_from(self, folder: Path) -> "Campaign":
        def absolute(path: Path | None) -> Path | None:
            return path and (folder / path.expanduser()).absolute()

        return self.changed(
            orbit={"ephemeris": absolute(self.orbit.ephemeris)},
            stars={"catalogue": absolute(self.stars.catalogue)},
        )


def _commented_yaml(section: settings.Section) -> Iterator[str]:
    values = section.model_dump(mode="json")
    for key, field in type(section).model_fields.items():
        if isinstance(part := getattr(section, key), settings.Section):
            yield from (
                "",
                f"{key}:  # {field.description}",
                *(f"  {line}" for line in _commented_yaml(part)),
            )
        else:
            # In a one-item flow sequence, any value takes one line.
            text = yaml.safe_dump([values[key]], default_flow_style=True, allow_unicode=True, width=math.inf)
            yield f"{key}: {text.strip()[1:-1]}  # {field.description}"


def _first_problem(error: ValidationError) -> tuple[tuple[Any, ...], str]:
    """Return the keys that lead to the first bad value, and a line about it."""
    problem = error.errors()[0]
    keys = problem["loc"]
    name = ".".join(map(str, keys)) or "the description"
    if problem["type"] == "extra_forbidden":
        section: Any = Campaign.model_fields[str(keys[0])].annotation if len(keys) > 1 else Campaign
        return keys, f"unknown key '{name}'. {did_you_mean(str(keys[-1]), section.model_fields)}"
    if problem["type"] == "value_error":
        return keys, f"{name}: {problem['ctx']['error']}"
    if problem["type"] == "model_type":
        return keys, f"{name} must hold keys and values, not {problem['input']!r}"
    return keys, f"{name}: {problem['msg'].replace('Input ', '')}, not {problem['input']!r}"
