"""Plots that draw on a matplotlib Axes, the HTML page that is made of them, and movies."""

from gcicorr.report.calibration_plots import (
    plot_channel_tie,
    plot_cross_cal,
    plot_iph_map,
    plot_measurement_time,
    plot_oob,
    plot_oob_drift,
    plot_oob_residuals,
    plot_psf,
)
from gcicorr.report.density_plots import (
    density_figure,
    plot_density_change,
    plot_density_profile,
    plot_density_residuals,
    plot_density_slice,
)
from gcicorr.report.frame_plots import plot_image, plot_mask, plot_profile, plot_ratio
from gcicorr.report.movie import write_movie
from gcicorr.report.page import write_report
from gcicorr.report.series_plots import plot_asymmetry, plot_light_curves, plot_time_radius

__all__ = [
    "density_figure",
    "plot_asymmetry",
    "plot_channel_tie",
    "plot_cross_cal",
    "plot_density_change",
    "plot_density_profile",
    "plot_density_residuals",
    "plot_density_slice",
    "plot_image",
    "plot_iph_map",
    "plot_light_curves",
    "plot_mask",
    "plot_measurement_time",
    "plot_oob",
    "plot_oob_drift",
    "plot_oob_residuals",
    "plot_profile",
    "plot_psf",
    "plot_ratio",
    "plot_time_radius",
    "write_movie",
    "write_report",
]
