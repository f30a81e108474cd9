"""The products in a user's folders: what they cite, and which of them are stale."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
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
from gcicorr.engine.batch.processing.bookkeeper import from_settings
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.tasks.staleness import movement
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.library import Library, is_override
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.fits.file import stated_type


@dataclass(frozen=True)
class StaleProduct:
    """An image that `process` would make again.

    Attributes
    ----------
    moved
        For each kind of reference that has changed beyond the tolerance, the relative change of the values
        that the image uses. It is infinite if it cannot be measured.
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


def find_stale(database: Database, products: Sequence[Source], tolerance: float) -> list[StaleProduct]:
    """Return the products whose references have moved beyond `tolerance`, or whose software has changed."""
    if not products:
        return []
    judge = _Judge(database)
    judged = (judge.assess(product, tolerance) for product in products)
    return [product for product in judged if product.moved or product.made_with]


class _Judge:
    """Compares what products record with what their steps would use now."""

    def __init__(self, database: Database) -> None:
        self._ledger, self._catalog = database.ledger, database.catalog()
        self._requests: dict[tuple[Path, str], list[Request]] = {}
        for request in self._ledger.all():
            self._requests.setdefault((request.folder, header_text(request.input.name)), []).append(request)
        self._libraries: dict[str, Library | None] = {}
        self._steps: dict[str, BaseStep | None] = {}

    def assess(self, product: Source, tolerance: float) -> StaleProduct:
        request = self._request(product)
        library, made_with = self._library(product, request), None
        moved: dict[str, float] = {}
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
        return StaleProduct(product, moved, made_with, request)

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
                    pipeline = from_settings(self._ledger.settings(request.settings))[0]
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
    images = scan(path)
    for image in images:
        if image.unreadable or (image.problem and image.made_from and not image.records):
            raise InputError(image.problem)
    return [image for image in images if image.records]
