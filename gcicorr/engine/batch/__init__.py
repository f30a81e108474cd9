"""Many images at once: inputs, outputs, checks, calibrating, producing and workers."""
