"""YAML files as plain data, with the line of every key."""

from pathlib import Path
from typing import Any

import yaml

from gcicorr.core.errors import ConfigError, InputError
from gcicorr.io.text import read_text

MAX_BYTES = 1_000_000
MAX_NODES = 100_000
MAX_DEPTH = 20

Lines = dict[tuple[Any, ...], int]


def load_yaml(path: Path) -> tuple[Any, Lines]:
    """Read one YAML document safely: no tag can build an object, and a repeated key is an error.

    Returns
    -------
    data, lines
        `lines` maps the path of each key or item, such as ``("steps", "deblur")``, to its line.
    """
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ConfigError(f"{path}: larger than the limit of {MAX_BYTES} bytes for a YAML file")
        loader = yaml.SafeLoader(read_text(path, warn_of_guess=True).replace("\N{NO-BREAK SPACE}", " "))
        root = loader.get_single_node()
        if root is None:
            return None, {}
        lines: Lines = {}
        _index(root, (), lines, path)
        return loader.construct_document(root), lines
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from error
    except InputError as error:
        raise ConfigError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ConfigError(f"{path}{line}: not valid YAML: {error.problem}") from error
    except ConfigError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise ConfigError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from error


def _index(node: yaml.Node, where: tuple[Any, ...], lines: Lines, path: Path) -> None:
    if len(where) > MAX_DEPTH or len(lines) > MAX_NODES:
        raise ConfigError(f"{path}: past the limit of {MAX_DEPTH} levels or {MAX_NODES} values")
    if isinstance(node, yaml.MappingNode):
        children: list[tuple[Any, yaml.Node, yaml.Node]] = [
            (str(key.value), key, value) for key, value in node.value
        ]
    elif isinstance(node, yaml.SequenceNode):
        children = [(number, item, item) for number, item in enumerate(node.value)]
    else:
        return
    for name, key, value in children:
        here, line = (*where, name), key.start_mark.line + 1
        if here in lines:
            raise ConfigError(f"{path}, line {line}: '{name}' was already given on line {lines[here]}")
        lines[here] = line
        _index(value, here, lines, path)
