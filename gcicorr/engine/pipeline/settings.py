"""From the settings that a user gives, in the shell, a pipeline file or a script, to a slot."""

import os
import re
from collections.abc import Mapping
from typing import Any

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.parameters import SettingError, as_list, underscored
from gcicorr.engine.pipeline.slot import OVERRIDE, RESERVED, Slot, as_bool
from gcicorr.engine.plugins.registry import registry
from gcicorr.instrument.names import CHANNELS, FILTERS

_KEPT = ("skip", "save_results", "channels", "filters")
"""What a slot keeps when it gets another step."""


def make_slot(name: str, settings: Mapping[str, Any], category: str, base: Slot | None = None) -> Slot:
    """Return the slot that has these settings, and for the rest those of `base`.

    A slot that gets another step loses the old step's parameters.
    """
    if not re.fullmatch(r"\w[\w -]*", name):
        raise SettingError("a slot's name can have letters, digits and underscores")
    values = underscored(settings)
    try:
        cls = _action_class(values.pop("use", None) or (type(base.action) if base else name), category)
    except ConfigError as error:
        raise SettingError(str(error), "use") from error
    if base is not None:
        values = _inherited(base, cls) | values
    overrides = pop_overrides(values)
    check_overrides(overrides, cls.all_references())
    source = values.pop("input", cls.input) if category == "calibration" else None
    return Slot(
        name,
        package=registry().package_of(cls),
        skip=as_bool("skip", values.pop("skip", False)),
        save_results=as_bool("save_results", values.pop("save_results", False)),
        channels=_names("channels", values.pop("channels", getattr(cls, "channels", ())), CHANNELS),
        filters=_names("filters", values.pop("filters", ()), FILTERS),
        input=None if str(source).lower() in ("none", "null") else str(source).replace("-", "_"),
        overrides=overrides,
        action=cls(**values),
    )


def pop_overrides(settings: dict[str, Any]) -> dict[str, Any]:
    """Remove the overrides from settings, and return them by kind. Paths become absolute, for workers."""
    overrides = {
        key.removeprefix(OVERRIDE): settings.pop(key) for key in list(settings) if key.startswith(OVERRIDE)
    }
    return {
        kind: os.path.realpath(os.path.expanduser(value)) if isinstance(value, str | os.PathLike) else value
        for kind, value in overrides.items()
    }


def check_overrides(overrides: Mapping[str, Any], kinds: tuple[str, ...]) -> None:
    """Refuse an override of a reference that nothing uses."""
    for kind in overrides.keys() - set(kinds):
        hint = did_you_mean(OVERRIDE + kind, (OVERRIDE + known for known in kinds))
        raise SettingError(f"no '{kind}' reference is used here. {hint}", OVERRIDE + kind)


def _inherited(base: Slot, cls: type) -> dict[str, Any]:
    """Return what a slot keeps of its settings when `cls` fills it."""
    settings = base.settings()
    if settings.pop("use") is cls:
        return settings | dict(base.action)
    return {key: value for key, value in settings.items() if key in _KEPT}


def _action_class(use: Any, category: str) -> Any:
    if isinstance(use, str):
        use = registry().resolve(use, category)
    if not (isinstance(use, type) and issubclass(use, BaseStep if category == "step" else Calibration)):
        raise ConfigError(f"use = {use!r}: give the name or the class of a {category}")
    if not hasattr(use, "name"):
        raise ConfigError(f"{use.__name__} needs a name attribute")
    if taken := sorted(use.model_fields.keys() & set(RESERVED)):
        raise ConfigError(f"{use.__name__} cannot have a parameter '{taken[0]}', which is a setting of slots")
    return use


def _names(key: str, value: Any, known: tuple[str, ...]) -> tuple[str, ...]:
    spelt = {name.lower(): name for name in known}
    given = [str(name) for name in as_list(value or ())]
    for name in given:
        if name.lower() not in spelt:
            raise SettingError(f"{key}: '{name}' is not known. {did_you_mean(name, known)}", key)
    return tuple(spelt[name.lower()] for name in given)
