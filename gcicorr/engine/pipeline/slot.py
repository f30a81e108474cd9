"""One place in a pipeline, and what fills it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.parameters import SettingError
from gcicorr.instrument.observation import Selector

OVERRIDE = "override_"
RESERVED = ("use", "skip", "save_results", "channels", "filters", "input", "before", "after", "remove")
"""The settings of a slot itself. No parameter may have one of these names."""

Action = TypeVar("Action", BaseStep, Calibration)
_BOOL = TypeAdapter(bool)


@dataclass(frozen=True)
class Slot(Generic[Action]):
    """A step or a calibration with its parameters, and the conditions under which it runs."""

    name: str
    action: Action
    package: str
    """The package and version that the action comes from, or its file and checksum."""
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
        return self.name, self.action.name, self.package, self.action.parameters


def as_bool(key: str, value: Any) -> bool:
    """Return true or false, however the shell or a file spells it."""
    try:
        return _BOOL.validate_python(value)
    except ValidationError as error:
        raise SettingError(f"{key} = {value!r}: give true or false", key) from error
