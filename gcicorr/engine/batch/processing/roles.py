"""What a batch does with each image."""

from collections.abc import Sequence

from gcicorr.engine.batch.calibration.summaries import active_calibrations, plan_groups
from gcicorr.engine.batch.inputs import Source, one_of_each
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.pipeline.pipeline import Pipeline


def objection(source: Source, pipeline: Pipeline) -> str | None:
    """Return why an image can serve a pipeline for neither science nor calibration, if it cannot."""
    return objection_to_run(source, pipeline) or source.problem or refusal(source, pipeline)


def refusal(source: Source, pipeline: Pipeline) -> str | None:
    """Return why an image is not of the kind that a pipeline takes, however sound its file may be."""
    if source.selector.filter == "Blocked":
        return "it was taken with the Blocked filter, and so shows no scene"
    return None if source.unreadable else pipeline.refusal(source.state)


def objection_to_run(source: Source, pipeline: Pipeline) -> str | None:
    """Return why no pipeline can take an image, or why this one cannot take its level."""
    return source.problem if source.unreadable else pipeline.refusal(source.state)


def roles(sources: Sequence[Source], pipeline: Pipeline, tally: Tally) -> dict[Source, str]:
    """Return in words the part that each image would play, with an empty database."""
    finished = [source for source in sources if source.level == "L1C" and refusal(source, pipeline)]
    products = {source: _as_product(source) for source in one_of_each(finished, tally)}
    objections = {source: objection(source, pipeline) for source in set(sources).difference(finished)}
    usable = [source for source in sources if source in objections and not objections[source]]
    usable = one_of_each(usable, tally, as_input=True)
    offered = {source.exposure().key: source for source in usable if not source.spoiled}
    parts = {source: ["science"] if source.is_science else [] for source in usable}
    for slot in active_calibrations(pipeline):
        wanted, problems = plan_groups(slot, [source.exposure() for source in offered.values()])
        for key in wanted | problems.keys():
            parts[offered[key]].append(f"not {slot.name}: {problems[key]}" if key in problems else slot.name)
    for source in usable:
        if source.spoiled:
            parts[source].append(f"spoiled ({source.spoiled})")
    described = products | {source: ", ".join(own) or "unused" for source, own in parts.items()}
    for source, reason in objections.items():
        is_foreign = source.selector.channel is None and not source.unreadable
        if reason:
            described[source] = f"{'for single steps only' if is_foreign else 'refused'}: {reason}"
    return {source: described.get(source, "set aside") for source in sources}


def _as_product(source: Source) -> str:
    if source.records:
        return f"product of {source.pipeline_name or source.records[-1].step}"
    return "L1C: for --pipeline l1c_refine, and for analysis"
