"""Whether images were made in the same way. Only then do they have the same shared errors."""

from dataclasses import dataclass
from typing import Any

from astropy.io import fits

from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.header import is_set, stated
from gcicorr.core.provenance import COMPLETE, read_records
from gcicorr.engine.batch.tally import counted

Settings = dict[str, Any]

_SCALE_REFERENCES = ("responsivity",)
"""The references that set the radiance scale. Others, such as the IPH map, are meant to change daily."""

_NAMED = 3
"""The differences that a warning names."""


def origin_of(header: fits.Header) -> str:
    """Return who made an L1C image: ``official``, ``refined`` or ``gcicorr``."""
    return (
        "refined" if is_set(stated(header, "REFINED")) else "gcicorr" if "GCINSTEP" in header else "official"
    )


def settings_of(header: fits.Header) -> Settings:
    """Return how an image was made: its origin, and each slot's step, parameters and scale, by name."""
    settings: Settings = {"origin": origin_of(header)}
    for record in read_records(header):
        settings[record.slot] = record.step if record.status == COMPLETE else "skipped"
        if record.status == COMPLETE:
            scales = {
                kind: record.references[kind] for kind in _SCALE_REFERENCES if kind in record.references
            }
            settings |= {
                f"{record.slot}.{name}": value for name, value in (record.parameters | scales).items()
            }
    return settings


@dataclass
class _Group:
    settings: Settings
    first: str
    count: int = 0


class SettingsGroups:
    """The ways in which each camera's images were made."""

    def __init__(self) -> None:
        self._cameras: dict[str, list[_Group]] = {}

    def number(self, camera: str, settings: Settings, name: str) -> int:
        """Count the image of this name, and return the number, from 1, of the way in which it was made."""
        groups = self._cameras.setdefault(camera, [])
        if not any(group.settings == settings for group in groups):
            groups.append(_Group(settings, name))
        number = [group.settings for group in groups].index(settings)
        groups[number].count += 1
        return number + 1

    def warn_if_mixed(self) -> None:
        """Warn of each group that differs from its camera's largest, and say in what."""
        for camera, groups in self._cameras.items():
            usual, *others = sorted(groups, key=lambda group: -group.count)
            for other in others:
                images = f"{counted(other.count, 'image')} of {camera}, of which this is the first,"
                cause = f"had other settings than {usual.count} more ({_differences(other, usual)})"
                advice = "process them all alike. Until then, no error is taken to cancel between them"
                warn(InputWarning(f"{other.first}: {images} {cause}. They may be on another scale: {advice}"))


def _differences(group: _Group, usual: _Group) -> str:
    pairs = {
        name: (group.settings.get(name, "absent"), usual.settings.get(name, "absent"))
        for name in group.settings | usual.settings
    }
    texts = [f"{name} is {this}, not {that}" for name, (this, that) in pairs.items() if this != that]
    return "; ".join(texts[:_NAMED]) + (f"; {len(texts) - _NAMED} more" if len(texts) > _NAMED else "")
