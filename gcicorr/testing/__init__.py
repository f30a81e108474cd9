"""For authors of plugins: a simulated image with its truth and references, and a conformance check."""

from gcicorr.testing.conformance import check_step
from gcicorr.testing.samples import sample_image, sample_references, sample_truth

__all__ = ["check_step", "sample_image", "sample_references", "sample_truth"]
