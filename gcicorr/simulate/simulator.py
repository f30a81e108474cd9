"""Puts the models together: an exposure in, a frame and its truth out."""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.core.frame import PHOTONS_PER_RAYLEIGH, Frame
from gcicorr.geometry.ephemeris import sun_distance
from gcicorr.geometry.frames import from_ecliptic, unit
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.simulate import atmosphere, exosphere, sky, stars
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.density import MEAN_SOLAR_FLUX
from gcicorr.simulate.detector import Detector
from gcicorr.simulate.diffuse import Canvas
from gcicorr.simulate.instrument import Instrument
from gcicorr.simulate.orbit import Ephemeris, HaloOrbit
from gcicorr.simulate.pointing import Pointing, Rays, Vantage
from gcicorr.simulate.readout import Readout, ageing
from gcicorr.simulate.references import SuppliedReferences, misjudged, true_responsivities
from gcicorr.simulate.registration import mean_blur
from gcicorr.simulate.scene import Scene
from gcicorr.simulate.schedule import Exposure, plan
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.solar_system import geocentric
from gcicorr.simulate.sources import PLANETS, Sources
from gcicorr.simulate.sun import Sun
from gcicorr.simulate.truth import STAR_COLUMNS, Truth
from gcicorr.simulate.user_tables import read_catalogue

_DAY = timedelta(days=1)
_SPARE_DAYS = {"fixed": 4, "hot_gas": 15}  # of solar flux; the gas answers to half a rotation either way


class Simulator:
    """Renders the frames of a campaign, or any other exposure of the same simulated world.

    Attributes
    ----------
    schedule
        The campaign's exposures, in time order.
    catalogue
        Every star on the sky.
    """

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.instruments = {"NFI": Instrument("NFI", campaign.nfi), "WFI": Instrument("WFI", campaign.wfi)}
        self._detectors = {name: Detector(campaign, each) for name, each in self.instruments.items()}
        path = campaign.orbit
        self.orbit = (
            Ephemeris(path.ephemeris)
            if path.ephemeris
            else HaloOrbit(campaign.start, path.phase, path.north_km)
        )
        self._hydrogen = campaign.exosphere.hydrogen()
        self._sun = Sun(campaign.sky, campaign.seed)
        self.schedule = plan(campaign, self.orbit.positions)
        self.catalogue = self._stars()

    def render(self, exposure: Exposure) -> tuple[Frame, Truth]:
        """Return an L1B frame and its truth."""
        scene = self.scene(exposure)
        return scene.frame(), scene.truth

    def scene(self, exposure: Exposure) -> Scene:
        """Return an exposure before noise. `Scene.frame` draws noisy frames from it cheaply."""
        times = [exposure.start, exposure.middle, exposure.end]
        positions = self.orbit.positions(times)
        instrument = self.instruments[exposure.channel]
        readout = Readout(self.campaign, self._detectors[exposure.channel], exposure)
        pointings = [self._pointing(exposure, position, readout.pointing_error) for position in positions]
        bodies = geocentric(["sun", "moon", *PLANETS], times)
        vantage = Vantage(positions[1], bodies["sun"][1])

        canvas = Canvas(pointings[1], vantage)
        layers = self._paint(canvas, exposure, pointings[1])
        diffuse = canvas.blurred()

        sources = Sources(pointings, vantage, exposure.filter, exposure.seconds)
        day, variable = (exposure.middle - self.campaign.start) / _DAY, self.campaign.stars.variable_fraction
        sources.add_stars(stars.varied(self.catalogue, variable, day, self.campaign.seed))
        if self.campaign.stars.bodies:
            sources.add_moon(bodies["moon"] - positions)
            for name in PLANETS:
                sources.add_planet(name, bodies[name] - positions)

        light = diffuse + sources.image
        layers["noise"] = instrument.noise(light) / self._dn_per_rayleigh(exposure)
        sky_dn = exposure.seconds * instrument.line_rate(exposure.filter) * float(layers["iph"].mean())
        expected, flaws = readout.add_flaws(light, sky_dn)
        truth = Truth(
            exposure.channel,
            exposure.filter,
            exposure.start,
            radius=canvas.crop(_tangent_radius(canvas.rays)),
            field=instrument.field.copy(),
            moon=sources.moon,
            stars=_star_table(sources, diffuse, instrument),
            flaws=flaws,
            **{name: PHOTONS_PER_RAYLEIGH * layer for name, layer in layers.items()},
        )
        stated = self._pointing(exposure, positions[1])
        return Scene(self.campaign, exposure, stated, positions[1], expected, truth, sources.image)

    def references(self) -> SuppliedReferences:
        """Return the campaign's imperfect references. The solar flux starts and ends some days beyond it."""
        campaign, errors = self.campaign, self.campaign.references
        width, true = 1 - errors.psf_narrow_percent / 100, true_responsivities(self.instruments.values())
        psfs = {
            name: each.psf(width=width, wings=errors.psf_wings, circular=errors.psf_round)
            for name, each in self.instruments.items()
        }
        table = misjudged(true, errors.responsivity_percent, generator(campaign.seed, "responsivity"))
        return SuppliedReferences(
            psfs, table, self._measured_solar_flux(), errors.standin, self._dated_ageing()
        )

    def responsivity(
        self, channel: str, filter_name: str, wavelength: int = 1216, time: datetime | None = None
    ) -> float:
        """Return the true responsivity in DN cm2/photon, at a time or else at the campaign's start."""
        kept = ageing(self.campaign, channel, time or self.campaign.start)
        return kept * self.instruments[channel].responsivity(filter_name, wavelength)

    def psf(self, channel: str) -> np.ndarray:
        """Return the true PSF of L1B on the optical axis, of sum 1. It includes the blur of resampling."""
        return mean_blur(self.instruments[channel].psf(), self.campaign.flaws.resampling)

    def solar_flux(self, time: datetime) -> float:
        """Return the true flux at the centre of the solar line, at 1 au, in photons/s/cm2/A."""
        return self._sun.flux(time)

    def iph(self, lon: ArrayLike, lat: ArrayLike, time: datetime) -> np.ndarray:
        """Return the true IPH in photons/cm2/s, at ecliptic longitudes and latitudes in degrees."""
        return PHOTONS_PER_RAYLEIGH * sky.Iph(self.campaign.sky, self._sun, time).towards(
            from_ecliptic(lon, lat)
        )

    def iph_signal(
        self, lon: ArrayLike, lat: ArrayLike, solar_flux: float, time: datetime | None = None
    ) -> np.ndarray:
        """Return what an IPH map should hold: the DN/s/sr of WFI/LyaN, scaled to this solar flux.

        It is the sky of `time`, or else of the campaign's start.
        """
        time = time or self.campaign.start
        radiance = self.iph(lon, lat, time) * solar_flux / self.solar_flux(time)
        return radiance * self.responsivity("WFI", "LyaN", time=time) / (4 * np.pi)

    def _measured_solar_flux(self) -> dict[datetime, float]:
        campaign, spare = self.campaign, _SPARE_DAYS[self.campaign.sky.iph_model]
        first = campaign.start.replace(hour=12, minute=0, second=0, microsecond=0) - spare * _DAY
        noons = [first + day * _DAY for day in range(int(campaign.days) + 2 * spare + 2)]
        scatter = campaign.references.solar_noise_percent / 100
        factors = generator(campaign.seed, "solar noise").normal(1, scatter, len(noons))
        return {noon: self.solar_flux(noon) * float(each) for noon, each in zip(noons, factors, strict=True)}

    def _dated_ageing(self) -> dict[datetime, dict[str, float]]:
        campaign, every = self.campaign, self.campaign.references.responsivity_every_days
        if every is None:
            return {}
        dates = (campaign.start + day * _DAY for day in np.arange(0, campaign.days + every, every))
        return {date: {name: ageing(campaign, name, date) for name in self.instruments} for date in dates}

    def _stars(self) -> stars.Catalogue:
        wanted, seed = self.campaign.stars, self.campaign.seed
        if wanted.catalogue:
            return read_catalogue(wanted.catalogue)
        parts, random = [stars.synthetic(wanted.count, seed)], generator(seed, "planted stars")
        for exposure in self.schedule:
            if exposure.scored and exposure.channel == "NFI":
                pointing = self._pointing(exposure, self.orbit.positions([exposure.middle])[0])
                parts.append(stars.planted(wanted.planted, pointing, random))
        if self.campaign.schedule.slews != "track":
            places = dict.fromkeys(each.pointing for each in self.schedule if each.pointing)
            parts.append(stars.targets(list(places), generator(seed, "target stars")))
        return stars.Catalogue.joined(parts)

    def _pointing(
        self, exposure: Exposure, position: np.ndarray, error: tuple[float, float] = (0, 0)
    ) -> Pointing:
        target = -unit(position) if exposure.pointing is None else from_ecliptic(*exposure.pointing)
        return Pointing(self.instruments[exposure.channel], target, self.campaign.roll, error)

    def _dn_per_rayleigh(self, exposure: Exposure) -> float:
        """Return what turns the truth's radiances into DN."""
        name = exposure.filter if exposure.filter in LYMAN_ALPHA_FILTERS else "LyaN"
        return exposure.seconds * self.instruments[exposure.channel].line_rate(name)

    def _paint(self, canvas: Canvas, exposure: Exposure, pointing: Pointing) -> dict[str, np.ndarray]:
        """Add the extended light to a canvas, and return each layer in Rayleigh."""
        campaign, instrument, vantage = self.campaign, pointing.instrument, canvas.rays.vantage
        day = (exposure.middle - campaign.start) / _DAY
        sunlight = self.solar_flux(exposure.middle) / MEAN_SOLAR_FLUX / sun_distance(exposure.middle) ** 2
        dn, oob_dn = exposure.seconds * instrument.line_rate(exposure.filter), self._dn_per_rayleigh(exposure)

        def out_of_band(rays: Rays) -> np.ndarray:
            disk = atmosphere.albedo(campaign.atmosphere, rays, day, campaign.seed)
            rate = instrument.continuum_rate(exposure.filter) * disk
            lines = atmosphere.airglow(
                campaign.atmosphere, rays.radius, np.arctan2(rays.up, rays.across), day
            )
            for wavelength, line in lines.items():
                rate += instrument.line_rate(exposure.filter, wavelength) * line
            return rate * (exposure.seconds / oob_dn)

        glow = exosphere.Glow(campaign.exosphere, self._hydrogen, vantage, day, sunlight)
        smooth = canvas.add_everywhere(glow.radiance, dn)
        ripple = smooth * self._ripple(pointing, vantage) if exposure.scored else np.zeros_like(smooth)
        iph = sky.Iph(campaign.sky, self._sun, exposure.middle).on(canvas.rays)
        canvas.add(ripple, dn)
        canvas.add(iph, dn)
        oob = canvas.add_near_earth(out_of_band, oob_dn)
        return {"exosphere": smooth + ripple, "ripple": ripple, "iph": canvas.crop(iph), "oob": oob}

    def _ripple(self, pointing: Pointing, vantage: Vantage) -> np.ndarray:
        model, instrument = self.campaign.ripple, pointing.instrument
        azimuth = np.radians(model.azimuth)
        side = np.cos(azimuth) * vantage.dusk + np.sin(azimuth) * vantage.north
        centre = pointing.pixels(vantage.distance * vantage.nadir + instrument.settings.ripple_radius * side)
        return np.nan_to_num(exosphere.ripple(model, instrument.size, centre))


def _tangent_radius(rays: Rays) -> np.ndarray:
    """Return how close each line of sight comes to Earth's centre, ahead of the camera."""
    distance = rays.vantage.distance
    return np.where(rays.arc < np.pi / 2 * distance, rays.radius, distance)


def _star_table(sources: Sources, diffuse: np.ndarray, instrument: Instrument) -> np.ndarray:
    table = np.array(sources.points, STAR_COLUMNS)
    table["peak_snr"] /= instrument.noise(
        diffuse[np.rint(table["y"]).astype(int), np.rint(table["x"]).astype(int)]
    )
    return table
