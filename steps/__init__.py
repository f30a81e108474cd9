"""The built-in steps and calibrations. They register through the same hooks as any plugin."""

from importlib import resources
from pathlib import Path

from gcicorr import Calibration, Reader, Reference, Step, hookimpl
from gcicorr.io.fits.reader import FitsReader
from gcicorr.io.netcdf.reader import NetcdfReader
from gcicorr.references.bad_pixels import BadPixels
from gcicorr.references.burn_in import BurnIn
from gcicorr.references.centre_series import CentreSeries
from gcicorr.references.channel_ratio import ChannelRatio
from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.flat_image import FlatImage
from gcicorr.references.hot_pixels import HotPixels
from gcicorr.references.iph_map import IphMap
from gcicorr.references.oob import Oob
from gcicorr.references.priors import PriorTable
from gcicorr.references.psf import Psf
from gcicorr.references.residual_background import ResidualBackground
from gcicorr.references.responsivity import Responsivity
from gcicorr.references.solar_flux import SolarFlux
from gcicorr.references.star_trend import StarTrend

from .bad_pixels import BadPixelsStep
from .body_mask import BodyMaskStep
from .burn_in_fit import BurnInFit
from .cross_cal import CrossCalStep
from .cross_cal_fit import CrossCalFit
from .deblur import DeblurStep
from .fill_holes import FillHolesStep
from .flat_field import FlatFieldStep
from .flat_image import FlatImageStep
from .hot_pixel_fit import HotPixelFit
from .iph_map import IphMapFit
from .iph_subtract import IphSubtractStep
from .oob_fit import OobFit
from .oob_subtract import OobSubtractStep
from .pointing import PointingStep
from .psf_fit import PsfFit
from .published.cross_cal_fit import PublishedCrossCalFit
from .published.deblur import PublishedDeblurStep
from .published.fill_holes import PublishedFillHolesStep
from .published.iph_map import PublishedIphMapFit
from .published.iph_subtract import PublishedIphSubtractStep
from .published.oob_fit import PublishedOobFit
from .published.star_mask import PublishedStarMaskStep
from .radiance import RadianceStep
from .refine import (
    ArtifactFillStep,
    ArtifactMaskStep,
    BackgroundFit,
    BackgroundSubtractStep,
    CentreFit,
    CentreStep,
    ChannelTieFit,
    ChannelTieStep,
    ImageCheckStep,
    InheritedErrorsStep,
    NoiseMeasureStep,
)
from .star_mask import StarMaskStep
from .star_trend_fit import StarTrendFit
from .stripe_subtract import StripeSubtractStep

__all__ = [
    "ArtifactFillStep",
    "ArtifactMaskStep",
    "BackgroundFit",
    "BackgroundSubtractStep",
    "BadPixelsStep",
    "BodyMaskStep",
    "BurnInFit",
    "CentreFit",
    "CentreStep",
    "ChannelTieFit",
    "ChannelTieStep",
    "CrossCalFit",
    "CrossCalStep",
    "DeblurStep",
    "FillHolesStep",
    "FlatFieldStep",
    "FlatImageStep",
    "HotPixelFit",
    "ImageCheckStep",
    "InheritedErrorsStep",
    "IphMapFit",
    "IphSubtractStep",
    "NoiseMeasureStep",
    "OobFit",
    "OobSubtractStep",
    "PointingStep",
    "PsfFit",
    "PublishedCrossCalFit",
    "PublishedDeblurStep",
    "PublishedFillHolesStep",
    "PublishedIphMapFit",
    "PublishedIphSubtractStep",
    "PublishedOobFit",
    "PublishedStarMaskStep",
    "RadianceStep",
    "StarMaskStep",
    "StarTrendFit",
    "StripeSubtractStep",
]


@hookimpl
def gcicorr_steps() -> list[type[Step]]:
    return [
        BadPixelsStep,
        StripeSubtractStep,
        FlatImageStep,
        PointingStep,
        StarMaskStep,
        BodyMaskStep,
        FillHolesStep,
        FlatFieldStep,
        CrossCalStep,
        IphSubtractStep,
        DeblurStep,
        OobSubtractStep,
        RadianceStep,
        CentreStep,
        ArtifactMaskStep,
        NoiseMeasureStep,
        ArtifactFillStep,
        BackgroundSubtractStep,
        ImageCheckStep,
        InheritedErrorsStep,
        ChannelTieStep,
        PublishedStarMaskStep,
        PublishedFillHolesStep,
        PublishedIphSubtractStep,
        PublishedDeblurStep,
    ]


@hookimpl
def gcicorr_calibrations() -> list[type[Calibration]]:
    return [
        HotPixelFit,
        PsfFit,
        CrossCalFit,
        BurnInFit,
        IphMapFit,
        OobFit,
        StarTrendFit,
        BackgroundFit,
        CentreFit,
        ChannelTieFit,
        PublishedCrossCalFit,
        PublishedIphMapFit,
        PublishedOobFit,
    ]


@hookimpl
def gcicorr_pipelines() -> list[Path]:
    return sorted(Path(str(resources.files("gcicorr.pipelines"))).glob("*.yaml"))


@hookimpl
def gcicorr_readers() -> list[type[Reader]]:
    return [FitsReader, NetcdfReader]


@hookimpl
def gcicorr_references() -> list[type[Reference]]:
    return [
        Psf,
        Responsivity,
        SolarFlux,
        BadPixels,
        FlatImage,
        HotPixels,
        CrossCal,
        BurnIn,
        IphMap,
        Oob,
        ResidualBackground,
        ChannelRatio,
        CentreSeries,
        PriorTable,
        StarTrend,
    ]
