"""Running calibrations: summarizing frames, fitting each group, and storing or exporting the results."""
