"""The references that perfect calibrations would make of a simulated world, as objects."""

import numpy as np

from gcicorr.core.frame import PHOTONS_PER_RAYLEIGH
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.references.base import Reference
from gcicorr.references.cross_cal import ANCHOR, CONFIGURATIONS, CrossCal
from gcicorr.references.iph_map import FLUX_UNIT, IphMap
from gcicorr.references.oob import Oob
from gcicorr.references.psf import Psf
from gcicorr.references.responsivity import Responsivity, ResponsivityRow
from gcicorr.references.solar_flux import SolarFlux
from gcicorr.simulate import atmosphere
from gcicorr.simulate.references import true_responsivities
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.simulator import Simulator

_STATED_ERROR = 1e-3


def perfect_references(world: Simulator, exposure: Exposure) -> dict[str, Reference]:
    """Return, by kind, the references that the default pipeline needs for an exposure, as stand-ins."""
    table = true_responsivities(world.instruments.values())
    references = [
        Psf(world.psf(exposure.channel), channel=exposure.channel),
        Responsivity(ResponsivityRow(*key, value) for key, value in table.items()),
        SolarFlux([], world.solar_flux(exposure.middle)),
        _cross_cal(world, exposure),
        _iph_map(world, exposure),
        _oob(world, exposure),
    ]
    for reference in references:
        reference.standin = True
    return {reference.kind: reference for reference in references}


def _cross_cal(world: Simulator, exposure: Exposure) -> CrossCal:
    others = [name for name in CONFIGURATIONS if name != ANCHOR]
    anchor, *values = (
        world.responsivity(name.partition("/")[0], name.partition("/")[2]) for name in (ANCHOR, *others)
    )
    ratios = np.array(values) / anchor
    pairs = {
        "time": np.full(len(others), exposure.middle.timestamp()),
        "numerator": np.array(others),
        "denominator": np.full(len(others), ANCHOR),
        "ratio": ratios,
        "error": np.full(len(others), _STATED_ERROR),
        "by_radius": ratios[:, None],
        "by_azimuth": ratios[:, None],
    }
    return CrossCal(pairs, np.array([2.0, 8.0]), window=30.0)


def _iph_map(world: Simulator, exposure: Exposure) -> IphMap:
    grid = SkyGrid(1.0)
    lon, lat = np.meshgrid(grid.lon, grid.lat)
    sky = world.iph_signal(lon, lat, FLUX_UNIT, exposure.middle).astype(np.float32)
    return IphMap(sky, np.full_like(sky, 3600), _STATED_ERROR * sky, separated=True)


def _oob(world: Simulator, exposure: Exposure) -> Oob:
    radii, azimuths = np.linspace(1, 1.5, 101), np.linspace(0, 2 * np.pi, 180, endpoint=False)
    day = (exposure.middle - world.campaign.start).total_seconds() / 86400
    lines = atmosphere.airglow(world.campaign.atmosphere, radii[:, None], azimuths, day)
    o1304, o1356 = (PHOTONS_PER_RAYLEIGH * lines[wavelength] for wavelength in (1304, 1356))
    continuum, residuals = np.zeros_like(o1304), {"radius": radii}
    return Oob(o1304, o1356, continuum, radii[0], radii[-1], 0.0, _STATED_ERROR, residuals, exposure.start)
