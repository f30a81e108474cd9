"""Splitting a command line into the command, its own options, and the settings of its steps."""

import argparse
import os
import re
from collections.abc import Iterator
from typing import Any, NoReturn

from gcicorr.core.errors import ConfigError, did_you_mean

_SHARED_WITH_VALUE = ("--caldb", "--log-level", "--log-file", "--plugin")
"""The options that may stand before a command's name, and take the next word."""


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, with the nearest valid word."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        kwargs.setdefault("allow_abbrev", False)
        super().__init__(*args, **kwargs)

    def error(self, message: str) -> NoReturn:
        if match := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            hint = did_you_mean(match[1], match[2].replace("'", "").split(", "))
            raise ConfigError(f"{message[: match.start()]}'{match[1]}' is not known. {hint}")
        raise ConfigError(f"{message} (see '{self.prog} --help')")

    @property
    def options(self) -> dict[str, argparse.Action]:
        """The action of each option string."""
        return self._option_string_actions

    @property
    def commands(self) -> dict[str, "Parser"]:
        """The parsers of the sub-commands."""
        nested = [action for action in self._actions if isinstance(action, argparse._SubParsersAction)]
        return dict(nested[0].choices) if nested else {}


def parse(parser: Parser, words: list[str]) -> argparse.Namespace:
    """Return a command line's arguments. Options that only a step or a pipeline knows are in `settings`."""
    while (place := _place_of_command(parser, words)) is not None:
        parser, words = parser.commands[words[place]], words[:place] + words[place + 1 :]
    if parser.commands:
        # No command is named. argparse then shows the help or the version, or says which word is unknown.
        own_options = [word for word in words if word in parser.options]
        return parser.parse_args(own_options or _operands(words) or ["--help"])
    known, settings = _split(parser, words)
    if parser.add_help and {"-h", "--help"} & set(known):
        # parse_intermixed_args hides the defaults of positional arguments, and their help would crash.
        parser.parse_args(["--help"])
    arguments = parser.parse_intermixed_args(known)
    arguments.parser, arguments.settings = parser, settings
    return arguments


def _place_of_command(parser: Parser, words: list[str]) -> int | None:
    """Return where a sub-command's name stands. Options may come first, as in ``--caldb cal list``."""
    place = next(_operand_places(words), None)
    asks_for_help = not parser.options.keys().isdisjoint(words[:place])
    return place if place is not None and words[place] in parser.commands and not asks_for_help else None


def _operands(words: list[str]) -> list[str]:
    return [words[place] for place in _operand_places(words)]


def _operand_places(words: list[str]) -> Iterator[int]:
    """Yield the places of the words that are neither options nor the values of those that commands share."""
    for place, word in enumerate(words):
        is_value = place > 0 and words[place - 1].replace("_", "-") in _SHARED_WITH_VALUE
        if not (word.startswith("-") or is_value):
            yield place


def _split(parser: Parser, words: list[str]) -> tuple[list[str], dict[str, str]]:
    """Return the words that are for argparse, and the settings."""
    known: list[str] = []
    settings: dict[str, str] = {}
    rest = list(words)
    while rest and (word := rest.pop(0)) != "--":
        name, equals, value = word.partition("=")
        option = name.replace("_", "-")
        if not word.startswith("--"):
            known.append(word)
        elif option in parser.options and not _may_be_a_parameter(parser, option, has_value=bool(equals)):
            known.append(option + equals + value)
        elif parser.get_default("takes_settings"):
            key = name[2:].replace("-", "_")
            settings[key] = value if equals else _next_value(key, rest)
        else:
            raise ConfigError(f"unknown option {name}. {did_you_mean(option, parser.options)}")
    return known + [f"./{name}" if name.startswith("-") else name for name in rest], settings


def _may_be_a_parameter(parser: Parser, option: str, *, has_value: bool) -> bool:
    """Say whether an option must wait among the settings until it is known what step is to run."""
    is_switch = parser.options[option].nargs == 0
    return option in (parser.get_default("yielding") or ()) and (has_value or not is_switch)


def _next_value(key: str, rest: list[str]) -> str:
    """Take the value of a setting that has no '='. Before an option or an input, it is a switch."""
    last = key.rpartition(".")[2]
    takes_file = last == "use" or last.startswith("override_")
    if not rest or rest[0].startswith("--") or (os.path.exists(rest[0]) and not takes_file):
        return "true"
    return rest.pop(0)
