"""From files and folders to a sorted list of images, without reading their pixels."""

from gcicorr.engine.batch.inputs.duplicates import one_of_each
from gcicorr.engine.batch.inputs.search import gather, has_image_suffix, image_files
from gcicorr.engine.batch.inputs.source import Source, scan

__all__ = ["Source", "gather", "has_image_suffix", "image_files", "one_of_each", "scan"]
