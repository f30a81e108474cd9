"""What all the figures share: their size, type, colours and files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gcicorr._version import __version__
from gcicorr.analysis.outputs import format_key
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf.credit import SIMULATED

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#882255")
"""Mostly Okabe and Ito's, which readers with any colour vision can tell apart."""

CAMERA_COLOURS = {"WFI": COLOURS[0], "NFI": COLOURS[1]}
GREY = "#777777"

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 0.9,
    "lines.markeredgewidth": 0.7,
    **dict.fromkeys(("xtick.direction", "ytick.direction"), "in"),
    **dict.fromkeys(("xtick.top", "ytick.right"), True),
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "savefig.dpi": 300,
    "text.parse_math": False,  # Names come from users' files.
}


@contextmanager
def panels(
    paths: Sequence[Path], kind: str, width: float, heights: Sequence[float], credit: Mapping[str, Any]
) -> Iterator[list[Axes]]:
    """Yield a column of lettered panels that share their x axis, and then save the figure to each path.

    Parameters
    ----------
    kind
        The kind of result, by which a later run knows that it may replace the file.
    width, heights
        The figure's width, and the height of each panel with its labels, in inches.
    credit
        The inputs' global attributes. A figure of simulated images says so.
    """
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure((width, sum(heights) + 0.6), layout="constrained")
        axes = list(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])
        yield axes
        for letter, ax in zip(ascii_lowercase, axes, strict=False):
            ax.set_title(f"({letter}) {ax.get_title('left')}", loc="left", pad=3)
        if SIMULATED in credit:
            axes[0].set_title("Simulated data", loc="right", pad=3, color=GREY)
        figure.align_ylabels()
        for path in paths:
            form = path.suffix.lower().removeprefix(".")
            about: dict[str, Any] = {"Keywords": f"{format_key(kind)} 1"}
            software = f"gcicorr {__version__}"
            about |= {"Creator": software, "CreationDate": None} if form == "pdf" else {"Software": software}
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(path) as draft:
                figure.savefig(draft, format=form, metadata=about)
