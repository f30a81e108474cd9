"""Steps in a local .py file, which need no packaging."""

import hashlib
import re
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

from gcicorr.core.checksums import SHORT, file_digest, fingerprint
from gcicorr.core.errors import ConfigError, did_you_mean

_PREFIX = "gcicorr_local_"
_importing = threading.RLock()


def split(use: str) -> tuple[Path, str | None] | None:
    """Return the file and the class of ``FILE.py[:CLASS]``, or None for anything else."""
    match = re.fullmatch(r"(.+\.py)(?::(\w+))?", use)
    return (Path(match[1]).expanduser(), match[2]) if match else None


def import_file(path: Path) -> ModuleType:
    """Return a file as a module. It is run once for each version of its contents."""
    try:
        code = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from error
    checksum = hashlib.sha256(code).hexdigest()[:SHORT]
    name = _PREFIX + fingerprint(path.resolve(), checksum)
    with _importing:
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            vars(module).update(__file__=str(path.resolve()), __checksum__=checksum)
            try:
                exec(compile(code, str(path.resolve()), "exec"), vars(module))
            except (Exception, SystemExit) as error:
                del sys.modules[name]
                raise ConfigError(f"{path}: {type(error).__name__}: {error}") from error
        return sys.modules[name]


def defined_in(module: ModuleType, bases: type | tuple[type, ...]) -> list[Any]:
    """Return the named subclasses of `bases` that a module defines itself."""
    classes = [value for value in vars(module).values() if isinstance(value, type)]
    own = [cls for cls in classes if cls.__module__ == module.__name__ and issubclass(cls, bases)]
    return [cls for cls in own if hasattr(cls, "name") or hasattr(cls, "kind")]


def pick(module: ModuleType, name: str | None, bases: tuple[type, ...]) -> Any:
    """Return the class of a module that has this name, or its only one."""
    where = module.__file__ if module.__name__.startswith(_PREFIX) else module.__name__
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, bases) and hasattr(value, "name")
    }
    if name is None:
        if len(own := defined_in(module, bases)) != 1:
            raise ConfigError(f"{where} defines {len(own)} steps with a name; give one as FILE.py:CLASS")
        return own[0]
    classes = {cls.name: cls for cls in classes.values()} | classes  # type: ignore[attr-defined]
    if name not in classes:
        kind = bases[0].__name__.removeprefix("Base")
        raise ConfigError(f"{where} has no {kind} '{name}'. {did_you_mean(name, classes)}")
    return classes[name]


def file_of(cls: type) -> str | None:
    """Return the local file that a class was loaded from, if it was."""
    return sys.modules[cls.__module__].__file__ if cls.__module__.startswith(_PREFIX) else None


def package_of(module: ModuleType | None) -> str:
    """Return the file and checksum that stand for the package of a local module, so that an edit shows."""
    file, checksum = getattr(module, "__file__", None), getattr(module, "__checksum__", None)
    if file is None or not (checksum or Path(file).is_file()):
        return "script"
    return f"{Path(file).name} {checksum or file_digest(Path(file))[:SHORT]}"
