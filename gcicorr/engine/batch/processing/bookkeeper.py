"""Writing a batch into the database's ledger, so that what it leaves undone can be listed and redone."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from gcicorr.caldb.index import document_id
from gcicorr.caldb.ledger import WHOLE_FILE, Ledger, Request
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.inputs import Source, has_image_suffix
from gcicorr.engine.batch.inputs.records import to_record
from gcicorr.engine.batch.inputs.versions import newer_versions
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.processing.roles import refusal
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.pipeline_file import as_document, from_document
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.fits.file import stated_type
from gcicorr.io.stamps import assumed_place

UNFINISHED = "the command was stopped before it finished"

_REPEATED_OPTIONS = ("format", "data_version", "compress")
"""The options that decide what a product is, besides its folder and suffix."""

_NAMED_ALONE = "named_alone"
"""Marks the record of an image that was given as ``day.nc[1]``, and never with its whole file."""


@dataclass(frozen=True)
class Settings:
    """The pipeline and the options with which an input was last given."""

    pipeline: Pipeline
    repeated: Mapping[str, Any]
    time_stamp: str

    @classmethod
    def from_document(cls, settings: Mapping[str, Any]) -> Self:
        """Return what the ledger keeps. Only registered steps are found: a database must not import code."""
        if not (document := settings["pipeline"]):
            raise ConfigError("a script gave it a reference as an object; run that script again")
        offers = (*registry().all("step"), *registry().all("calibration"))
        known = {registry().address_of(offer.value): offer.value for offer in offers}
        document = dict(document)
        for section in document.keys() & {"steps", "calibrations"}:
            if unknown := sorted({slot["use"] for slot in document[section].values()} - known.keys()):
                raise ConfigError(
                    f"its pipeline uses {unknown[0]}; give --plugin, or run 'gcicorr process' again"
                )
            document[section] = {
                name: slot | {"use": known[slot["use"]]} for name, slot in document[section].items()
            }
        repeated = {name: settings[name] for name in _REPEATED_OPTIONS if name in settings}
        return cls(Pipeline(**vars(from_document(document))), repeated, settings.get("time_stamp", "start"))

    def options(self, own: Options, request: Request) -> Options:
        """Return a command's own options, with those that decide a request's products."""
        return replace(own, output_dir=request.folder, suffix=request.suffix, **self.repeated)


def inputs_of(requests: Iterable[Request]) -> list[Path]:
    """Return the files of these requests, or their single images where only those were given."""
    inputs = set()
    for request in requests:
        images = request.images or ()
        if images and all(record.get(_NAMED_ALONE) for record in images):
            inputs |= {Path(f"{request.input}[{record['index']}]") for record in images}
        else:
            inputs.add(request.input)
    return sorted(inputs)


def with_images(request: Request, sources: Sequence[Source]) -> Request:
    """Return a request that records these images of its file, beside any others that the file has."""
    whole = _is_whole(sources)
    records = {record["index"]: record for record in (() if whole else request.images or ())}
    for source in sources:
        if source.observation:
            is_alone = not whole and records.get(source.index, {_NAMED_ALONE: True}).get(_NAMED_ALONE)
            records[source.index] = to_record(source) | ({_NAMED_ALONE: True} if is_alone else {})
    return replace(request, images=[records[index] for index in sorted(records)])


def _is_whole(sources: Sequence[Source]) -> bool:
    return not sources or len(sources) == sources[0].count


def _failure_key(source: Source) -> str:
    return source.observation.key if source.observation else f"image {source.index}"


class Bookkeeper:
    """Records the inputs of one ``process``: first as unfinished, and then with what failed.

    Parameters
    ----------
    sources
        The images that the batch was given.
    unreadable
        The files that it could not read. One may be a download that is not complete yet.
    """

    def __init__(
        self,
        ledger: Ledger,
        pipeline: Pipeline,
        options: Options,
        sources: Sequence[Source],
        unreadable: Iterable[Path],
    ) -> None:
        self._ledger, self._pipeline = ledger, pipeline
        self._sources: dict[Path, list[Source]] = defaultdict(list)
        for source in sources:
            self._sources[source.path].append(source)
        self._unreadable = [path for path in unreadable if has_image_suffix(path) and not stated_type(path)]
        self._settings = _as_settings(pipeline, options)
        naming, settings = options.naming(pipeline), document_id(self._settings)
        self._destination = (naming.folder.resolve(), naming.suffix)
        # The file itself may be a link, whose name is that of its product.
        self._requests = {
            path: Request(path.parent.resolve() / path.name, *self._destination, settings)
            for path in {*self._sources, *self._unreadable}
        }

    def begin(self) -> None:
        """Record as unfinished the inputs that are new, have changed, or come with other settings."""
        begun = []
        for path in self._requests:
            request, sources = self._request(path), self._sources[path]
            earlier = self._ledger.find(request.input, *self._destination)
            if not earlier or (earlier.settings, earlier.images) != (request.settings, request.images):
                keys = [WHOLE_FILE] if _is_whole(sources) else map(_failure_key, sources)
                begun.append(
                    replace(request, failures={**request.failures, **dict.fromkeys(keys, UNFINISHED)})
                )
        self._ledger.save(begun, self._settings)

    def finish(self, failed: Mapping[str, str]) -> None:
        """Record the cause for each input that is in `failed`. The others are no longer pending."""
        requests, finished = [], set()
        for path in self._requests:
            request = self._request(path)
            failures = {WHOLE_FILE: failed[str(path)]} if path in self._unreadable else dict(request.failures)
            for source in self._sources[path]:
                key = _failure_key(source)
                failures.pop(key, None)
                if str(source) not in failed:
                    finished.add(key)
                elif not refusal(source, self._pipeline):  # No product is due for what it never takes.
                    failures[key] = failed[str(source)]
            requests.append(replace(request, failures=failures))
        self._ledger.save([*self._settled_elsewhere(finished), *requests], self._settings)

    def _request(self, path: Path) -> Request:
        """Return the request for a file, with what is already recorded of the images that were not given."""
        request, sources = self._requests[path], self._sources[path]
        if not _is_whole(sources) and (earlier := self._ledger.find(request.input, *self._destination)):
            request = replace(request, failures=earlier.failures, images=earlier.images)
        return with_images(request, sources)

    def _settled_elsewhere(self, finished: set[str]) -> Iterable[Request]:
        """Yield earlier requests without the images that another file or a newer version has supplied."""
        given = {request.input for request in self._requests.values()}
        pending = [each for each in self._ledger.pending() if (each.folder, each.suffix) == self._destination]
        outdated = newer_versions(path.name for path in (*given, *(each.input for each in pending)))
        for request in pending:
            if request.input not in given:
                left = {key: cause for key, cause in request.failures.items() if key not in finished}
                yield replace(request, failures={} if request.input.name in outdated else left)


def _as_settings(pipeline: Pipeline, options: Options) -> dict[str, Any]:
    try:
        document = as_document(pipeline)
    except ConfigError:  # A reference is an object, which only its script can give again.
        document = None
    repeated = {name: getattr(options, name) for name in _REPEATED_OPTIONS}
    return {"pipeline": document, **repeated, "time_stamp": assumed_place()}
