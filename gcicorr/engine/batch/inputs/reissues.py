"""Which earlier images, in a database or a daily product, the inputs of a batch have replaced."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from gcicorr.engine.batch.inputs.source import Source
from gcicorr.engine.batch.inputs.versions import day_of, is_older
from gcicorr.instrument.identity import ExposureSet
from gcicorr.instrument.observation import Observation


class Reissues:
    """The images that a batch was given.

    Parameters
    ----------
    kept
        The images that count.
    found
        All of them, with the copies and those that were refused.
    """

    def __init__(self, kept: Sequence[Source], found: Sequence[Source]) -> None:
        self._kept = {source.observation: source for source in kept if source.observation}
        self._exposures = ExposureSet(self._kept)
        by_file: dict[Path, list[Source]] = defaultdict(list)
        for source in found:
            if source.observation:
                by_file[source.path].append(source)
        # Only a file whose every image is known can show that it no longer has one.
        self._whole_files: dict[object, list[Source]] = defaultdict(list)
        for path, images in by_file.items():
            if len(images) == images[0].count:
                self._whole_files[day_of(path.name) or path.name] += images

    def successor(self, earlier: Observation, file_name: str) -> Source | None:
        """Return the input that replaces an image which came from a file of this name, if one does.

        That is the same exposure with a corrected clock, or else a new issue of the file that no longer has
        the image. An image with the very same start is simply made again, and needs no successor.
        """
        same = [self._kept[match] for match in self._exposures.matching(earlier)]
        if any(source.exposure().key == earlier.key for source in same):
            return None
        issue = self._whole_files.get(day_of(file_name) or file_name, [])
        if any(source.exposure().key == earlier.key for source in issue):
            issue = []
        elif not day_of(file_name):  # Any file may have such a name, so its image must also be adjacent.
            issue = [source for source in issue if _touches(source.exposure(), earlier)]
        return next((each for each in (*same, *issue) if not is_older(each.path.name, file_name)), None)


def _touches(first: Observation, second: Observation) -> bool:
    return (
        first.configuration == second.configuration
        and first.start <= second.end
        and second.start <= first.end
    )
