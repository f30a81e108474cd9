"""``gcicorr list`` and ``gcicorr inspect``."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from gcicorr.cli.console import print_table, printable
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.assessed import budget_of
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.errors import ConfigError
from gcicorr.engine import files
from gcicorr.engine.batch.inputs import Source, gather
from gcicorr.engine.batch.processing.inspection import describe_image
from gcicorr.engine.batch.processing.roles import roles
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers, attempt
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.plugins.registry import Offer, registry


def list_offers(arguments: Namespace) -> int:
    """Show what can be named, with the package that each comes from."""
    categories = ("step", "calibration", "pipeline", "reader", "reference")
    offers = [offer for category in categories for offer in registry().all(category)]
    rows = [(offer.category, offer.name, offer.package, _summary(offer)) for offer in offers]
    print_table(("KIND", "NAME", "PACKAGE", "PURPOSE"), rows)
    return DONE


def inspect(arguments: Namespace) -> int:
    """Show each frame's role in ``process``, each product's verdict, and the errors of a single one."""
    pipeline, tally = Pipeline.load(arguments.pipeline), Tally()
    sources = gather(arguments.inputs, Workers(), tally, checksums=False, unique=False)
    sources.sort(key=lambda source: source.selector.time.timestamp() if source.selector.time else 0)
    _print_images(roles(sources, pipeline, tally))
    _print_findings(sources)
    if len(sources) == 1 and sources[0].verdict:
        _print_budget(sources[0])
    # An image that process cannot take is described. The images of a file are alike, so one stands for it.
    others = {source.path: source for source in sources if source.problem and not source.unreadable}
    for source in others.values():
        outcome = attempt(partial(describe_image, pipeline=pipeline), source)
        if tally.accept(source, replace(outcome, warnings=[])):
            print(f"\n{printable(str(source))}")
            for line in outcome.value or ():
                print(f"  {printable(line)}")
    return FAILED if tally.failed or any(source.unreadable for source in sources) else DONE


def _print_images(role_of: Mapping[Source, str]) -> None:
    """Print a row for each image. The verdict has its columns only if some image has one."""
    headings = ["FILE", "LEVEL", "CHANNEL", "FILTER", "START (UTC)", "EXPOSURE", "POINTING"]
    rows = {source: list(_facts(source)) for source in role_of}
    if any(source.verdict for source in rows):
        headings += ["QUALITY", "USABLE RADII"]
        for source, row in rows.items():
            row += [source.verdict.quality, source.verdict.usable_text] if source.verdict else [None, None]
    print_table([*headings, "ROLE"], ([*row, role_of[source]] for source, row in rows.items()))


def _print_findings(sources: Sequence[Source]) -> None:
    """Say why images are not good. That another's L1C is unchecked goes without saying."""
    rows = [
        (Path(str(source)).name, finding.quality, finding.name, finding.reason)
        for source in sources
        for finding in (source.verdict.findings if source.verdict else ())
        if finding.quality != "good" and (source.records or finding.name != "unchecked")
    ]
    if rows:
        print()
        print_table(("FILE", "QUALITY", "FINDING", "REASON"), rows)


def _print_budget(source: Source) -> None:
    """List the systematic errors of one image."""
    header = files.reader_for(source.path).headers(source.path)[source.index]
    assert not isinstance(header, Exception)
    rows = [
        (
            term.name,
            _size(term, header.get("BUNIT")),
            term.standing,
            "yes" if term.shared else "no",
            term.description or None,
        )
        for term in budget_of(header)
    ]
    if rows:
        print()
        print_table(("SYSTEMATIC ERROR", "1 SIGMA", "STANDING", "SHARED", "FROM"), rows)


def _size(term: ErrorTerm, image_unit: str | None) -> str | None:
    if term.size is None:
        return None
    if term.unit == "fraction":
        return f"{100 * term.size:.2g}%" + (f" of {term.layer}" if term.layer else "")
    return f"{term.size:.2g} {'pixel' if term.unit == 'pixel' else image_unit or ''}".rstrip()


def _facts(source: Source) -> tuple[object, ...]:
    selector, observation = source.selector, source.observation
    start = selector.time and f"{selector.time:%Y-%m-%dT%H:%M:%S}"
    pointing = observation and ("nadir" if observation.nadir else f"off-nadir {source.off_nadir:.1f} deg")
    exposure = observation and f"{observation.exposure:g} s"
    return Path(str(source)).name, source.level, selector.channel, selector.filter, start, exposure, pointing


def _summary(offer: Offer) -> str:
    if offer.category != "pipeline":
        return (offer.value.__doc__ or "").strip().partition("\n")[0]
    try:
        return Pipeline.load(offer.value).description
    except ConfigError as error:
        return f"cannot be loaded: {error}"
