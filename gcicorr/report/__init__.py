"""Plots that draw on a matplotlib Axes, and the HTML page that is made of them."""

from gcicorr.report.calibration_plots import (
    plot_cross_cal,
    plot_iph_map,
    plot_measurement_time,
    plot_oob,
    plot_oob_drift,
    plot_oob_residuals,
)
from gcicorr.report.frame_plots import plot_image, plot_mask, plot_profile, plot_ratio
from gcicorr.report.page import write_report

__all__ = [
    "plot_cross_cal",
    "plot_image",
    "plot_iph_map",
    "plot_mask",
    "plot_measurement_time",
    "plot_oob",
    "plot_oob_drift",
    "plot_oob_residuals",
    "plot_profile",
    "plot_ratio",
    "write_report",
]
