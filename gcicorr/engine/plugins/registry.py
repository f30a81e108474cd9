"""What the installed plugins offer, built-in ones included."""

import importlib
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from gcicorr._version import __version__
from gcicorr.core.errors import ConfigError, PluginWarning, did_you_mean, warn
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.calibration import Calibration
from gcicorr.engine.plugins import local
from gcicorr.engine.plugins.hooks import Hooks, new_manager
from gcicorr.io.reader import Reader
from gcicorr.references.base import Reference

BUILT_IN = f"gcicorr {__version__}"
_BASES: dict[str, type] = {
    "step": BaseStep,
    "calibration": Calibration,
    "pipeline": Path,
    "reader": Reader,
    "reference": Reference,
}


@dataclass(frozen=True)
class Offer:
    """One thing that a plugin provides. `rank` is -1 if its hook is ``tryfirst``, and 1 if ``trylast``."""

    category: str
    name: str
    value: Any
    package: str
    rank: int = 0

    @cached_property
    def key(self) -> str:
        """Its name, with underscores for hyphens."""
        return self.name.replace("-", "_")


class Registry:
    """The steps, calibrations, pipelines, readers and kinds of reference that can be named.

    Installing a plugin never changes what a name means: a built-in keeps its name, and a name that
    two other packages claim is refused.
    """

    def __init__(self) -> None:
        self.manager = new_manager()
        self.offers: list[Offer] = []
        self.files: dict[Path, ModuleType] = {}

    def load_installed(self) -> None:
        """Load each entry point by itself, so that a broken one costs only a warning."""
        points = {(_package(point), point.value): point for point in metadata.entry_points(group="gcicorr")}
        for package, target in sorted(points, key=lambda key: (key[0] != BUILT_IN, key)):
            try:
                self.register(points[package, target].load(), package)
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {error}"
                warn(PluginWarning(f"plugin {target} of {package} was not loaded: {cause}"))

    def load_file(self, path: Path) -> None:
        """Register a local .py file: its hooks if it has any, or else the classes that it defines."""
        path, module = path.resolve(), local.import_file(path)
        if self.files.get(path) is module:
            return
        self._unload(path)
        try:
            self.register(module, local.package_of(module))
        except Exception as error:
            raise ConfigError(f"{path}: {error}") from error
        self.files[path] = module
        if not self.manager.get_hookcallers(module):
            for category, base in _BASES.items():
                for value in local.defined_in(module, base):
                    self._add(_offer(category, value, local.package_of(module)))

    def use_files(self, paths: Iterable[Path]) -> None:
        """Make these files, as they now are, the only local plugins. A cluster's workers outlive a batch."""
        wanted = [path.resolve() for path in paths]
        for path in self.files.keys() - set(wanted):
            self._unload(path)
        for path in wanted:
            self.load_file(path)

    def register(self, plugin: object, package: str) -> None:
        """Add all that a plugin offers, or nothing if any of it is faulty."""
        try:
            self.manager.register(plugin)
            offers = list(self._offers_of(plugin, package))
        except BaseException:
            if self.manager.is_registered(plugin):
                self.manager.unregister(plugin)
            raise
        for offer in offers:
            self._add(offer)

    def all(self, category: str) -> list[Offer]:
        """Return the offers of one category, built-in ones first and the others by rank."""
        offers = [offer for offer in self.offers if offer.category == category]
        return sorted(offers, key=lambda offer: (offer.package != BUILT_IN, offer.rank))

    def named(self, name: str) -> list[Offer]:
        """Return the offers of any category that have a name. Hyphens and underscores mean the same."""
        key = name.replace("-", "_")
        return [offer for offer in self.offers if offer.key == key]

    def find(self, name: str, *categories: str) -> Any:
        """Return what a name means."""
        matches = [offer for offer in self.named(name) if offer.category in categories]
        if not matches:
            hint = did_you_mean(name, (offer.name for offer in self.offers if offer.category in categories))
            raise ConfigError(f"there is no {' or '.join(categories)} '{name}'. {hint}")
        if len(matches) > 1 and matches[0].package != BUILT_IN:
            choices = " or ".join(f"{_address(offer.value)} ({offer.package})" for offer in matches)
            raise ConfigError(f"'{name}' is claimed by several plugins; name one of {choices}")
        return matches[0].value

    def resolve(self, use: str, *categories: str) -> Any:
        """Return what a registered name, a dotted class or ``FILE.py[:CLASS]`` means."""
        bases = tuple(_BASES[category] for category in categories if category != "pipeline")
        if parts := local.split(use):
            return local.pick(local.import_file(parts[0]), parts[1], bases)
        module, dot, attribute = use.replace(":", ".").rpartition(".")
        if not dot:
            return self.find(use, *categories)
        try:
            return local.pick(importlib.import_module(module), attribute, bases)
        except ConfigError:
            raise
        except Exception as error:
            raise ConfigError(f"cannot import {use}: {error}") from error

    def package_of(self, value: type) -> str:
        """Return the package and version that a class comes from, or its file and checksum."""
        packages = [offer.package for offer in self.offers if offer.value is value]
        return packages[0] if packages else local.package_of(sys.modules.get(value.__module__))

    def address_of(self, value: Any) -> str:
        """Return the text that `resolve` turns back into this class, in any process."""
        for offer in self.offers:
            if offer.value is value and local.file_of(value) is None:
                is_unique = sum(other.name == offer.name for other in self.offers) == 1
                if is_unique or offer.package == BUILT_IN:
                    return offer.name
        return _address(value)

    def _unload(self, path: Path) -> None:
        if module := self.files.pop(path, None):
            self.manager.unregister(module)
            self.offers = [offer for offer in self.offers if offer.package != local.package_of(module)]

    def _offers_of(self, plugin: object, package: str) -> Iterator[Offer]:
        known = [name for name in vars(Hooks) if name.startswith("gcicorr_")]
        for hook in self.manager.get_hookcallers(plugin) or ():
            own = [each for each in hook.get_hookimpls() if each.plugin is plugin]
            if hook.name not in known and not all(each.optionalhook for each in own):
                raise ValueError(f"there is no hook '{hook.name}'. {did_you_mean(hook.name, known)}")
            category = hook.name.removeprefix("gcicorr_").removesuffix("s")
            if hook.name in known and category in _BASES:
                rank = min(each.trylast - each.tryfirst for each in own)
                # Each plugin is asked by itself, so that not even a wrapper can alter another's offers.
                others = [other for other in self.manager.get_plugins() if other is not plugin]
                for values in self.manager.subset_hook_caller(hook.name, others)():
                    yield from (replace(_offer(category, value, package), rank=rank) for value in values)

    def _add(self, offer: Offer) -> None:
        runnable = ("step", "calibration", "pipeline")
        rivals = runnable if offer.category in runnable else (offer.category,)
        for other in self.offers:
            if other.name == offer.name and other.category in rivals:
                if other.value == offer.value:
                    return
                clash = f"{offer.category} '{offer.name}' of {offer.package} clashes with {other.package}"
                warn(PluginWarning(f"{clash}; to use it, name it as {_address(offer.value)}"))
        self.offers.append(offer)


@cache
def registry() -> Registry:
    """Return this process's registry, loaded on first use."""
    loaded = Registry()
    loaded.load_installed()
    return loaded


def _offer(category: str, value: Any, package: str) -> Offer:
    if category == "pipeline":
        return Offer(category, Path(str(value)).stem, Path(str(value)), package)
    base, attribute = _BASES[category], "kind" if category == "reference" else "name"
    if not (isinstance(value, type) and issubclass(value, base) and hasattr(value, attribute)):
        raise TypeError(f"{value!r} is not a subclass of gcicorr.{category.title()} with a {attribute}")
    return Offer(category, getattr(value, attribute), value, package)


def _address(value: Any) -> str:
    if isinstance(value, Path):
        return str(value)
    file = local.file_of(value)
    return f"{file}:{value.__name__}" if file else f"{value.__module__}.{value.__name__}"


def _package(point: metadata.EntryPoint) -> str:
    if point.dist is None:
        return point.module
    return BUILT_IN if point.dist.name == "gcicorr" else f"{point.dist.name} {point.dist.version}"
