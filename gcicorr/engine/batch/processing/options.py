"""The settings of a batch that are not the pipeline's."""

import math
from dataclasses import dataclass
from pathlib import Path

from gcicorr.caldb import DEFAULT_TOLERANCE
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.outputs import Naming
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.io.netcdf.mission import parse_version


@dataclass(frozen=True)
class Options:
    """Where a batch's results go, and what runs it. Each is the command's option of that name."""

    caldb: Path | None = None
    output_dir: Path | None = None
    output_file: Path | None = None
    suffix: str | None = None
    format: str | None = None
    overwrite: bool = False
    jobs: int = 1
    scheduler: str | None = None
    tolerance: float = DEFAULT_TOLERANCE
    data_version: str | None = None
    compress: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < math.inf:
            raise ConfigError(f"tolerance = {self.tolerance}: give a fraction from 0 up, such as 0.001")

    def naming(self, pipeline: Pipeline) -> Naming:
        """Return the rule for the products' names."""
        folder, file = (self.output_dir or Path()).absolute(), self.output_file
        if file is not None:
            folder, file = (folder / file).parent, Path(file.name)
        return Naming(
            folder,
            suffix=self.suffix or pipeline.product_suffix,
            format=self.format and self.format.lower(),
            file=file,
            radiance=pipeline.makes_radiance,
            version=None if self.data_version is None else parse_version(self.data_version),
            compress=self.compress,
        )
