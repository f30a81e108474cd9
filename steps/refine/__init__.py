"""The steps and calibrations of the pipeline ``l1c_refine``."""
