"""The ``gcicorr-reference`` directive, which describes the built-in steps or calibrations from their code."""

import inspect
from collections.abc import Iterable, Iterator

from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from gcicorr import Calibration, Step
from gcicorr.engine.plugins.registry import BUILT_IN, registry

_FACTS = {
    "correction": "Counts as",
    "input_level": "Takes only",
    "makes": "Makes",
    "input": "Takes images after",
    "references": "Needs",
    "summary_references": "Needs for each frame",
    "optional_summary_references": "Uses for each frame, if there is one",
    "optional_references": "Uses if present",
    "requires": "Must come after",
    "precedes": "Must come before",
    "channels": "Only for",
}


class Reference(SphinxDirective):
    """Takes ``step`` or ``calibration``, and writes a third-level section for each, in MyST."""

    required_arguments = 1

    def run(self) -> list[Node]:
        self.env.note_reread()
        offers = [offer for offer in registry().all(self.arguments[0]) if offer.package == BUILT_IN]
        text = "\n".join(line for offer in offers for line in _section(offer.value))
        return self.parse_text_to_nodes(text, allow_section_headings=True)


def _section(action: type[Step] | type[Calibration]) -> Iterator[str]:
    yield f"### `{action.name}`\n\n{inspect.cleandoc(action.__doc__ or '')}\n"
    yield f"- Class: `gcicorr.steps.{action.__name__}`"
    for attribute, label in _FACTS.items():
        if (value := getattr(action, attribute, None)) and value != "L1B":
            names = [value] if isinstance(value, str) else value
            yield f"- {label}: {', '.join(f'`{name}`' for name in names)}"
    yield ""
    if parameters := list(action.describe_parameters()):
        yield _row(("Parameter", "Type", "Unit", "Default", "Meaning"))
        yield _row(["---"] * 5)
        for each in parameters:
            yield _row((f"`{each.name}`", each.type, each.unit, each.default.replace(",", ", "), each.help))
    yield ""


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("gcicorr-reference", Reference)
    return {"parallel_read_safe": True}
