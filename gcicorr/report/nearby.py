"""Finding what a folder of products was made from: the input files and the calibration database."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from gcicorr.analysis import to_rayleigh
from gcicorr.caldb.database import Database
from gcicorr.caldb.schema import INDEX
from gcicorr.core.checksums import SHORT
from gcicorr.core.errors import GcicorrError
from gcicorr.core.frame import PHOTONS_PER_RAYLEIGH, Frame
from gcicorr.core.provenance import read_records
from gcicorr.engine import files
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Observation, Selector
from gcicorr.toolkit import intensity_scale


class Nearby:
    """The places to look: the inputs' folder if it is named, the products', and those beside it."""

    def __init__(self, folder: Path, inputs: Path | None = None) -> None:
        folder = folder.resolve()
        self._folders = [*([inputs.resolve()] if inputs else []), folder, folder.parent]
        with suppress(OSError):
            self._folders += [
                path for path in sorted(folder.parent.iterdir()) if path != folder and path.is_dir()
            ]

    def database(self, checksums: Collection[str]) -> Path | None:
        """Return the database that holds most of these references, if any holds one."""
        best, best_count = None, 0
        for root in self._folders if checksums else ():
            with suppress(GcicorrError, OSError):
                if (root / INDEX).is_file() and (root / "references").is_dir():
                    with Database(root) as database:
                        catalog = database.catalog()
                    held = len({entry.sha256[:SHORT] for entry in catalog.entries} & {*checksums})
                    if held > best_count:
                        best, best_count = root, held
        return best

    def original(self, product: Frame) -> tuple[str, np.ndarray] | None:
        """Return the level of the image that a product names as its input, and that image in Rayleigh."""
        name = Path(str(product.meta.get("GCIINPUT", ""))).name
        for folder in self._folders if name else ():
            with suppress(GcicorrError, OSError):
                if not (folder / name).is_file() or (image := _same_exposure(folder / name, product)) is None:
                    continue
                if keywords.level(image.meta) == "L1C":
                    return "L1C", to_rayleigh(image).data
                photons = 4 * np.pi * intensity_scale(image) / keywords.number(product.meta, "RESPONS")
                return "L1B", image.data * np.float32(photons / PHOTONS_PER_RAYLEIGH)
        return None


def _same_exposure(path: Path, product: Frame) -> Frame | None:
    """Return a file's image of the product's exposure, if it is L1B or the L1C that was refined."""
    headers, observation = files.reader_for(path).headers(path), Observation.of(product)
    starts = [None if isinstance(each, Exception) else Selector.from_header(each).time for each in headers]
    if observation.start not in starts:
        return None
    image = files.read(path, starts.index(observation.start))
    steps, ours = read_records(image.meta), read_records(product.meta)
    was_refined = any(record.refining for record in ours)
    is_input = keywords.level(image.meta) == "L1C" and len(steps) < len(ours) if was_refined else not steps
    same_place = np.allclose(keywords.position(image.meta), keywords.position(product.meta))
    same = same_place and image.shape == product.shape and Observation.of(image).key == observation.key
    return image if same and is_input else None
