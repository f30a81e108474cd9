"""Finding what a folder of products was made from: the L1B files and the calibration database."""

from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from gcicorr.caldb.catalog import Catalog
from gcicorr.caldb.database import Database
from gcicorr.caldb.schema import INDEX
from gcicorr.core.checksums import SHORT
from gcicorr.core.errors import GcicorrError
from gcicorr.core.frame import Frame
from gcicorr.engine import files
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Observation, Selector
from gcicorr.toolkit import intensity_scale


class Nearby:
    """A folder of products, its parent and the folders beside it."""

    def __init__(self, folder: Path) -> None:
        folder = folder.resolve()
        self._folders = [folder, folder.parent]
        with suppress(OSError):
            self._folders += [path for path in sorted(folder.parent.iterdir()) if path != folder]
        self._starts: dict[Path, list[datetime | None]] = {}

    def catalog(self, checksums: Collection[str]) -> Catalog | None:
        """Return the database that holds most of these references, if any holds one."""
        best, most = None, 0
        for root in self._folders if checksums else ():
            with suppress(GcicorrError, OSError):
                if (root / INDEX).is_file() and (root / "references").is_dir():
                    with Database(root) as database:
                        catalog = database.catalog()
                    if (
                        held := len({entry.sha256[:SHORT] for entry in catalog.entries} & {*checksums})
                    ) > most:
                        best, most = catalog, held
        return best

    def original(self, product: Frame) -> np.ndarray | None:
        """Return the L1B image that a product names, scaled to the product's unit, if it is at hand."""
        name = Path(str(product.meta.get("GCIINPUT", ""))).name
        for folder in self._folders if name else ():
            with suppress(GcicorrError, OSError):
                if (folder / name).is_file() and (
                    l1b := self._same_exposure(folder / name, product)
                ) is not None:
                    factor = 4 * np.pi * intensity_scale(l1b) / keywords.number(product.meta, "RESPONS")
                    return l1b.data * np.float32(factor)
        return None

    def _same_exposure(self, path: Path, product: Frame) -> Frame | None:
        if path not in self._starts:
            headers = files.reader_for(path).headers(path)
            self._starts[path] = [
                None if isinstance(header, Exception) else Selector.from_header(header).time
                for header in headers
            ]
        seen = Observation.of(product)
        if seen.start not in self._starts[path]:
            return None
        l1b = files.read(path, self._starts[path].index(seen.start))
        same_place = np.allclose(keywords.position(l1b.meta), keywords.position(product.meta))
        same = same_place and l1b.shape == product.shape and Observation.of(l1b).key == seen.key
        return l1b if same and "GCINSTEP" not in l1b.meta else None
