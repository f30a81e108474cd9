"""Writing a batch into the database's ledger, so that what it leaves undone can be listed and redone."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gcicorr.caldb.index import document_id
from gcicorr.caldb.ledger import WHOLE_FILE, Ledger, Request
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.inputs import Source, has_image_suffix
from gcicorr.engine.batch.inputs.versions import newer_versions
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.processing.roles import refusal
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.pipeline_file import as_document, from_document
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.fits.file import stated_type

UNFINISHED = "the command was stopped before it finished"

_REPEATED_OPTIONS = ("format", "data_version", "compress")
"""The options that decide what a product is, besides its folder and suffix."""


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
        self._ledger, self._pipeline, self._sources = ledger, pipeline, sources
        self._unreadable = [path for path in unreadable if has_image_suffix(path) and not stated_type(path)]
        self._settings = _as_settings(pipeline, options)
        naming, settings = options.naming(pipeline), document_id(self._settings)
        self._destination = (naming.folder.resolve(), naming.suffix)
        # The file itself may be a link, whose name is that of its product.
        self._requests = {
            path: Request(path.parent.resolve() / path.name, *self._destination, settings)
            for path in {*(source.path for source in sources), *self._unreadable}
        }

    def begin(self) -> None:
        """Record the files that are given for the first time."""
        new = [
            replace(request, failures={WHOLE_FILE: UNFINISHED})
            for request in self._requests.values()
            if not self._ledger.find(request.input, *self._destination)
        ]
        self._ledger.save(new, self._settings)

    def finish(self, failed: Mapping[str, str]) -> None:
        """Record the cause for each input that is in `failed`. Nothing is owed for the others any more."""
        failures: dict[Path, dict[str, str]] = {path: {} for path in self._requests}
        for path in self._unreadable:
            failures[path][WHOLE_FILE] = failed[str(path)]
        finished = set()
        for source in self._sources:
            key = source.observation.key if source.observation else f"image {source.index}"
            if str(source) not in failed:
                finished.add(key)
            elif not refusal(source, self._pipeline):  # No product is due for what it never takes.
                failures[source.path][key] = failed[str(source)]
        requests = [replace(request, failures=failures[path]) for path, request in self._requests.items()]
        self._ledger.save([*self._settled_elsewhere(finished), *requests], self._settings)

    def _settled_elsewhere(self, finished: set[str]) -> Iterable[Request]:
        """Yield earlier requests without the images that another file or a newer version has supplied."""
        given = {request.input for request in self._requests.values()}
        owed = [each for each in self._ledger.pending() if (each.folder, each.suffix) == self._destination]
        outdated = newer_versions(path.name for path in (*given, *(each.input for each in owed)))
        for request in owed:
            if request.input not in given:
                left = {key: cause for key, cause in request.failures.items() if key not in finished}
                yield replace(request, failures={} if request.input.name in outdated else left)


def from_settings(settings: Mapping[str, Any]) -> tuple[Pipeline, dict[str, Any]]:
    """Return the pipeline and the options with which an input was last given.

    Steps are looked up among the registered ones alone: a database must not be able to import code.
    """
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
    options = {name: settings[name] for name in _REPEATED_OPTIONS if name in settings}
    return Pipeline(**vars(from_document(document))), options


def _as_settings(pipeline: Pipeline, options: Options) -> dict[str, Any]:
    try:
        document = as_document(pipeline)
    except ConfigError:  # A reference is an object, which only its script can give again.
        document = None
    return {"pipeline": document, **{name: getattr(options, name) for name in _REPEATED_OPTIONS}}
