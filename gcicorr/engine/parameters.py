"""Parameters that are declared once, validated and frozen."""

import inspect
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import EnumType
from typing import Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

import numpy as np
from astropy import units as u
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from gcicorr.core.errors import ConfigError, did_you_mean

_NOT_PARAMETERS = ("skip", "save_results")


class SettingError(ConfigError):
    """A setting is wrong. `keys` leads to it, so that a pipeline file can give its line."""

    def __init__(self, message: str, *keys: str) -> None:
        super().__init__(message)
        self.keys = keys


def parameter(default: Any, help: str, *, unit: str | None = None, **limits: Any) -> Any:
    """Return the pydantic field that declares a parameter of a step or a calibration.

    Parameters
    ----------
    help
        What it means, for ``--help`` and the manual.
    unit
        The astropy unit of a plain number. A Quantity is converted to it.
    **limits
        pydantic's ``gt``, ``ge``, ``lt`` and ``le``.
    """
    return Field(default, description=help, json_schema_extra={"unit": unit}, **limits)


@dataclass(frozen=True)
class ParameterInfo:
    """One parameter, as help shows it."""

    name: str
    type: str
    unit: str
    default: str
    help: str


class Configurable(BaseModel):
    """What steps and calibrations share: a name, parameters and references.

    Attributes
    ----------
    name
        What users call it.
    references
        The kinds of reference that it needs.
    optional_references
        The kinds that it uses if there are any.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    name: ClassVar[str]
    references: ClassVar[tuple[str, ...]] = ()
    optional_references: ClassVar[tuple[str, ...]] = ()

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for key in sorted(values.keys() - fields.keys()):
            if key in _NOT_PARAMETERS:
                raise SettingError(f"'{key}' is no parameter of {self.name}: give it to `call` or `run`", key)
            choices = [
                *fields,
                *_NOT_PARAMETERS,
                "use",
                *(f"override_{kind}" for kind in self.all_references()),
            ]
            raise SettingError(f"{self.name} has no parameter '{key}'. {did_you_mean(key, choices)}", key)
        try:
            super().__init__(**{key: _plain(self.name, key, fields[key], values[key]) for key in values})
        except ValidationError as error:
            raise _explained(self.name, values, error) from error

    @classmethod
    def all_references(cls) -> tuple[str, ...]:
        """Return every kind of reference that it may use."""
        return (*cls.references, *cls.optional_references)

    @classmethod
    def summary(cls) -> str:
        """Return the first line of the docstring."""
        return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]

    @classmethod
    def describe_parameters(cls, values: Mapping[str, Any] | None = None) -> Iterator[ParameterInfo]:
        """Yield the type, unit, default and meaning of each parameter. `values` replace the defaults."""
        for name, field in cls.model_fields.items():
            own = "required" if field.is_required() else field.get_default(call_default_factory=True)
            default = _as_text((values or {}).get(name, own))
            kind = _type_name(field.annotation)
            yield ParameterInfo(name, kind, _unit(field) or "", default, field.description or "")

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter, as plain data."""
        return self.model_dump(mode="json")

    def only(self, *names: str) -> dict[str, Any]:
        """Return some of the parameters, to pass on as keywords."""
        return {name: getattr(self, name) for name in names}


def underscored(settings: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the settings with underscores in every key, since hyphens mean the same."""
    spelt: dict[str, Any] = {}
    for key, value in settings.items():
        if (name := str(key).replace("-", "_")) in spelt:
            raise SettingError(f"'{name}' is given twice, with hyphens and with underscores", name)
        spelt[name] = value
    return spelt


def as_list(value: Any) -> list[Any]:
    """Return ``a,b``, ``[a, b]``, a sequence or a single value as a list."""
    if isinstance(value, str):
        return [item.strip(" '\"") for item in value.strip("[]() ").split(",") if item.strip()]
    return list(value) if isinstance(value, list | tuple) else [value]


def as_settings(value: Any, what: str, *keys: str) -> dict[str, Any]:
    """Return a mapping of settings with underscores in its keys. None is an empty one."""
    if not isinstance(value, Mapping | None):
        raise SettingError(f"{what} must be a mapping of 'name: value', not {value!r:.40}", *keys)
    return underscored(value or {})


def spelt_as_choice(annotation: Any, value: Any) -> Any:
    """Return text as the choice of a `Literal` or an `Enum` from which it differs only in letter case."""
    if isinstance(value, list | tuple) and any(isinstance(item, str) for item in value):
        return [spelt_as_choice(annotation, item) for item in value] if _choices(annotation) else value
    if isinstance(value, str) and value not in (choices := _choices(annotation)):
        matches = {choice for choice in choices if choice.lower() == value.lower()}
        return matches.pop() if len(matches) == 1 else value
    return value


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    if isinstance(annotation, EnumType):
        return [member.value for member in annotation if isinstance(member.value, str)]  # type: ignore[var-annotated]
    return [choice for argument in get_args(annotation) for choice in _choices(argument)]


def _explained(owner: str, values: Mapping[str, Any], error: ValidationError) -> SettingError:
    problem = error.errors()[0]
    keys = [str(key) for key in problem["loc"][:1]]
    given = f" = {values[keys[0]]!r}" if keys and keys[0] in values else ""
    cause = problem["msg"].removeprefix("Value error, ")
    return SettingError(f"{'.'.join([owner, *keys])}{given}: {cause}", *keys)


def _plain(owner: str, key: str, field: FieldInfo, value: Any) -> Any:
    """Turn a Quantity, or text from the shell, into a value that pydantic can check."""
    options = _options(field.annotation)
    if isinstance(value, str) and type(None) in options and value.lower() in ("none", "null", ""):
        return None
    value = spelt_as_choice(field.annotation, value)
    if isinstance(value, str) and any(get_origin(option) in (tuple, list) for option in options):
        return spelt_as_choice(field.annotation, as_list(value))
    unit = _unit(field)
    try:
        if isinstance(value, str) and unit:
            quantity = u.Quantity(value)
            return value if quantity.unit == u.one else np.asarray(quantity.to_value(unit)).tolist()
        if isinstance(value, u.Quantity):
            return np.asarray(value.to_value(unit or u.one)).tolist()
    except (TypeError, ValueError) as error:
        wanted = f"a number in {unit}, or in a unit that converts to it" if unit else "a plain number"
        raise SettingError(f"{owner}.{key} = {value}: give {wanted}", key) from error
    return value


def _unit(field: FieldInfo) -> str | None:
    extra = field.json_schema_extra
    return str(extra["unit"]) if isinstance(extra, dict) and extra.get("unit") else None


def _options(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, types.UnionType) else (annotation,)


def _type_name(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return " or ".join(map(str, arguments))
    if origin is Annotated:
        return _type_name(arguments[0])
    if origin in (tuple, list) and arguments:
        return f"list of {_type_name(arguments[0])}"
    if origin in (Union, types.UnionType):
        return " or ".join(map(_type_name, arguments))
    return "none" if annotation is type(None) else getattr(annotation, "__name__", str(annotation))


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_as_text, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
