"""One place in a pipeline, and what fills it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.parameters import SettingError, as_list, underscored
from gcicorr.engine.plugins.registry import registry
from gcicorr.engine.step import Step
from gcicorr.instrument.observation import Selector
from gcicorr.io.keywords import CHANNELS, FILTERS

OVERRIDE = "override_"
RESERVED = ("use", "skip", "save_results", "channels", "filters", "input", "before", "after", "remove")
"""The settings of a slot itself. No parameter may have one of these names."""

_KEPT = ("skip", "save_results", "channels", "filters")
"""What a slot keeps when it gets another step."""

Action = TypeVar("Action", Step, Calibration)
_BOOL = TypeAdapter(bool)


@dataclass(frozen=True)
class Slot(Generic[Action]):
    """A step or a calibration with its parameters, and the conditions under which it runs."""

    name: str
    action: Action
    skip: bool = False
    save_results: bool = False
    channels: tuple[str, ...] = ()
    filters: tuple[str, ...] = ()
    input: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def skip_reason(self, selector: Selector) -> str | None:
        """Return why the slot does not run on an image, if it does not."""
        if self.skip:
            return "skipped on request"
        for allowed, actual in ((self.channels, selector.channel), (self.filters, selector.filter)):
            if allowed and actual is not None and actual not in allowed:
                return f"only for {' and '.join(allowed)}, not {actual}"
        return None

    def settings(self) -> dict[str, Any]:
        """Return everything that `make_slot` needs to make this slot again."""
        own: dict[str, Any] = {key: getattr(self, key) for key in ("skip", "save_results")}
        own |= {key: list(getattr(self, key)) for key in ("channels", "filters")}
        settings = {"use": type(self.action), **{key: value for key, value in own.items() if value}}
        if isinstance(self.action, Calibration):
            settings["input"] = self.input
        elif self.action.channels:
            settings["channels"] = list(self.channels)
        overrides = {OVERRIDE + kind: value for kind, value in self.overrides.items()}
        return {**settings, **self.action.parameters, **overrides}

    def identity(self) -> tuple[object, ...]:
        """Return all that the slot's result depends on, but for the image and the references."""
        package = registry().package_of(type(self.action))
        return self.name, self.action.name, package, self.action.parameters


def make_slot(name: str, settings: Mapping[str, Any], category: str, base: Slot | None = None) -> Slot:
    """Make a slot from settings, which come on top of those of `base`.

    The shell, pipeline files and scripts all come through here. A slot that gets another step loses
    the old step's parameters.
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
        skip=as_bool("skip", values.pop("skip", False)),
        save_results=as_bool("save_results", values.pop("save_results", False)),
        channels=_names("channels", values.pop("channels", getattr(cls, "channels", ())), CHANNELS),
        filters=_names("filters", values.pop("filters", ()), FILTERS),
        input=None if str(source).lower() in ("none", "null") else str(source).replace("-", "_"),
        overrides=overrides,
        action=cls(**values),
    )


def pop_overrides(settings: dict[str, Any]) -> dict[str, Any]:
    """Take the overrides out of settings, by kind. Paths become absolute, to mean the same on any worker."""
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


def as_bool(key: str, value: Any) -> bool:
    """Read true or false, however the shell or a file spells it."""
    try:
        return _BOOL.validate_python(value)
    except ValidationError as error:
        raise SettingError(f"{key} = {value!r}: give true or false", key) from error


def _inherited(base: Slot, cls: type) -> dict[str, Any]:
    """Return what a slot keeps of its settings when `cls` fills it."""
    settings = base.settings()
    if settings.pop("use") is cls:
        return settings | dict(base.action)
    return {key: value for key, value in settings.items() if key in _KEPT}


def _action_class(use: Any, category: str) -> Any:
    if isinstance(use, str):
        use = registry().resolve(use, category)
    if not (isinstance(use, type) and issubclass(use, Step if category == "step" else Calibration)):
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
