"""The products in a user's folders: what they cite, and which of them are stale."""

import json
import math
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from gcicorr.caldb.database import Database, is_database
from gcicorr.caldb.ledger import Request
from gcicorr.core.errors import ConfigError, GcicorrError, InputError
from gcicorr.core.frame import header_text
from gcicorr.core.provenance import COMPLETE, StepRecord
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.batch.inputs import Source, image_files, scan
from gcicorr.engine.batch.inputs.duplicates import displaced
from gcicorr.engine.batch.inputs.versions import is_older, newer_versions
from gcicorr.engine.batch.processing.bookkeeper import Settings
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.tasks.staleness import movement
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.library import Library, is_override
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.fits.file import stated_type
from gcicorr.io.netcdf.conventions import result_kind


@dataclass(frozen=True)
class StaleProduct:
    """An image that `process` would make again.

    Attributes
    ----------
    moved
        For each kind of reference that has changed beyond the tolerance, the relative change of the values
        that the image uses. It is infinite if it cannot be measured. The kind ``input`` is the input file.
    made_with
        The package and version that made it, if another is installed now.
    request
        The `process` that made it, if the database has a record of that.
    """

    source: Source
    moved: dict[str, float]
    made_with: str | None
    request: Request | None


def find_products(folders: Iterable[Path], workers: Workers, tally: Tally) -> list[Source]:
    """Return every image that gcicorr has written in these folders, and in the folders inside them.

    A file that cannot be read goes to `tally`. A folder that is not there raises `ConfigError`.
    """
    paths = sorted({file for folder in folders for file in _candidates(folder)})
    found: list[Source] = []
    for path, outcome in tally.track("Reading products", workers.map(_scan_products, paths), len(paths)):
        if tally.accept(path, outcome):
            found += outcome.value or ()
    return sorted(found, key=lambda source: (source.path, source.index))


def citations(products: Iterable[Source]) -> set[str]:
    """Return the ``name@checksum`` of every reference that these products were made with."""
    records = (record for product in products for record in product.records)
    return {citation for record in records for cited in record.references.values() for citation in cited}


def existing_folders(folders: Sequence[Path], database: Database) -> list[Path]:
    """Return the folders that exist. One that does not is an error, unless products were written to it."""
    for folder in (folder for folder in folders if not folder.exists()):
        if not any(request.folder.is_relative_to(folder.resolve()) for request in database.ledger.all()):
            raise ConfigError(f"{folder}: no such folder of products")
    return [folder for folder in folders if folder.exists()]


def without_superseded(products: Sequence[Source]) -> list[Source]:
    """Return the products, but for each that lies beside one from a newer issue of its input."""
    alike = defaultdict(list)
    for product in products:
        alike[product.path.parent, product.pipeline_name, product.history].append(product)
    superseded = {
        old
        for group in alike.values()
        for old, new in displaced(group).items()
        if old.exposure().key != new.exposure().key or is_older(old.input_name, new.input_name)
    }
    older = newer_versions(product.input_name or "" for product in products)
    newest = {(product.path.parent, product.input_name) for product in products}
    return [
        product
        for product in products
        if product not in superseded
        and (product.path.parent, older.get(product.input_name or "", "")) not in newest
    ]


class ProductJudge:
    """Compares what products record with what their steps would use now.

    Parameters
    ----------
    outdated
        The calibrations whose results are about to change. No product that takes one is current.
    changed
        The inputs whose files have changed since they were processed.
    """

    def __init__(
        self, database: Database, outdated: Collection[str] = (), changed: Collection[Path] = ()
    ) -> None:
        self._ledger, self._catalog = database.ledger, database.catalog()
        self._outdated, self._changed = outdated, changed
        self._requests: dict[tuple[Path, str], list[Request]] = {}
        for request in self._ledger.all():
            self._requests.setdefault((request.folder, header_text(request.input.name)), []).append(request)
        self._libraries: dict[str, Library | None] = {}
        self._steps: dict[str, BaseStep | None] = {}

    def find_stale(self, products: Iterable[Source], tolerance: float) -> list[StaleProduct]:
        """Return the products whose references moved beyond `tolerance`, or whose input or code changed."""
        judged = (self._assess(product, tolerance) for product in products)
        return [product for product in judged if product.moved or product.made_with]

    def _assess(self, product: Source, tolerance: float) -> StaleProduct:
        request = self._request(product)
        library, made_with = self._library(product, request), None
        moved = {"input": math.inf} if request and request.input in self._changed else {}
        awaited: dict[str, float] = {}
        # Of a refined product, only the refinement is this database's work.
        refinement = product.state.refinement
        for record in product.records[-len(refinement) :] if refinement else product.records:
            if record.status != COMPLETE or (step := self._step(record)) is None:
                continue
            if record.package != registry().package_of(type(step)):
                made_with = record.package
            for kind, change in _changes(step, record, product, library).items():
                change = math.inf if math.isnan(change) else change
                if change > max(tolerance, moved.get(kind, 0)):
                    moved[kind] = change
            awaited |= dict.fromkeys(self._awaited(step, record, library), math.inf)
        return StaleProduct(product, awaited | moved, made_with, request)

    def _awaited(self, step: BaseStep, record: StepRecord, library: Library) -> Iterator[str]:
        """Yield the kinds of reference that a slot takes from an outdated calibration."""
        for kind in step.all_references() if self._outdated else ():
            cited = record.references.get(kind, ())
            makers = {entry.producer for each in cited if (entry := self._catalog.cited(kind, each))}
            if kind not in library.skipped and not any(map(is_override, cited)):
                makers.add((library.producers or {}).get(kind))
            if not makers.isdisjoint(self._outdated):
                yield kind

    def _request(self, product: Source) -> Request | None:
        """Return the request for a product's input and folder. If there are several, its suffix tells."""
        requests = self._requests.get((product.path.parent.resolve(), product.input_name or ""), [])
        requests = [each for each in requests if self._pipeline_name(each) == product.pipeline_name]
        requests = [each for each in requests if each.input.exists()] or requests
        stem = product.path.stem
        ranked = sorted(
            requests, key=lambda each: (stem.endswith(each.suffix.removeprefix("l1c_")), each.suffix == "l1c")
        )
        return ranked[-1] if ranked else None

    def _pipeline_name(self, request: Request) -> str | None:
        document = self._ledger.settings(request.settings)["pipeline"]
        return header_text(document["name"]) if document else None

    def _library(self, product: Source, request: Request | None) -> Library:
        """Return the preferences of the product's pipeline, or else those that its own references show."""
        key = request.settings if request else f"named {product.pipeline_name}"
        if key not in self._libraries:
            self._libraries[key] = None
            with suppress(ConfigError):
                if request:
                    pipeline = Settings.from_document(self._ledger.settings(request.settings)).pipeline
                else:  # By its registered name alone, since a header must not be able to name a file.
                    pipeline = Pipeline.load(registry().find(product.pipeline_name or "", "pipeline"))
                self._libraries[key] = replace(pipeline.library(Library(self._catalog)), overrides={})
        if (library := self._libraries[key]) or product.pipeline_name is None:
            return library or Library(self._catalog)
        cited = (
            self._catalog.cited(kind, citation)
            for record in product.records
            for kind, files in record.references.items()
            for citation in files
        )
        return Library(self._catalog, producers={e.kind: e.producer for e in cited if e and e.producer})

    def _step(self, record: StepRecord) -> BaseStep | None:
        """Return the step that a record names, or None if it is not installed."""
        key = json.dumps([record.step, record.parameters])
        if key not in self._steps:
            try:
                self._steps[key] = registry().find(record.step, "step")(**record.parameters)
            except ConfigError:
                self._steps[key] = None
        return self._steps[key]


def _changes(step: BaseStep, record: StepRecord, product: Source, library: Library) -> dict[str, float]:
    """Return how far each kind of reference of one slot has moved. What the user overrode stays as it is."""
    own = {kind: cited for kind, cited in record.references.items() if any(map(is_override, cited))}
    try:
        current = library.labels((), [k for k in step.all_references() if k not in own], product.selector)
    except GcicorrError:
        return dict.fromkeys(record.references.keys() - own.keys(), math.inf)
    return movement(step, product, library.overridden(own), record.references, current | own)


def _candidates(folder: Path) -> Iterator[Path]:
    if folder.is_file():
        yield folder.absolute()
        return
    if not folder.is_dir():
        raise ConfigError(f"{folder}: no such folder of products")

    def refuse(error: OSError) -> None:
        raise ConfigError(f"{error.filename}: cannot look for products here: {error.strerror}")

    for parent, inner, _ in os.walk(folder.absolute(), onerror=refuse, followlinks=True):
        inner[:] = [name for name in inner if not (name.startswith(".") or is_database(Path(parent, name)))]
        yield from image_files(Path(parent))


def _scan_products(path: Path) -> list[Source]:
    if stated_type(path):  # A reference
        return []
    try:
        images = scan(path)
    except InputError:
        if result_kind(path):  # A light curve or the like
            return []
        raise
    for image in images:
        if image.unreadable or (image.problem and image.made_from and not image.records):
            raise InputError(image.problem)
    return [image for image in images if image.records]
