"""``gcicorr list`` and ``gcicorr inspect``."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

from gcicorr.cli.console import print_table, printable
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.errors import ConfigError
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
    """Show each frame and the role that ``process`` would give it, and describe any other image."""
    pipeline, tally = Pipeline.load(arguments.pipeline), Tally()
    sources = gather(arguments.inputs, Workers(), tally, checksums=False, unique=False)
    sources.sort(key=lambda source: source.selector.time.timestamp() if source.selector.time else 0)
    headings = ("FILE", "LEVEL", "CHANNEL", "FILTER", "START (UTC)", "EXPOSURE", "POINTING", "ROLE")
    print_table(
        headings, [(*_facts(source), role) for source, role in roles(sources, pipeline, tally).items()]
    )
    # The images of one file are alike, so one stands for it.
    others = {source.path: source for source in sources if source.problem and not source.unreadable}
    for source in others.values():
        outcome = attempt(partial(describe_image, pipeline=pipeline), source)
        if tally.accept(source, replace(outcome, warnings=[])):
            print(f"\n{printable(str(source))}")
            for line in outcome.value or ():
                print(f"  {printable(line)}")
    return FAILED if tally.failed or any(source.unreadable for source in sources) else DONE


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
