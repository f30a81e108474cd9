from datetime import timedelta

import numpy as np
import pytest

from gcicorr.core.errors import ConfigError, InputError
from gcicorr.geometry.frames import to_angles
from gcicorr.simulate import Exposure, Simulator
from gcicorr.simulate.user_tables import read_catalogue, read_ephemeris


def with_ephemeris(campaign, path, days):
    """Return the campaign with its own halo as a table, in rows of the given days."""
    times = [campaign.start + timedelta(days=day) for day in days]
    rows = zip(times, Simulator(campaign).orbit.positions(times), strict=True)
    path.write_text("utc,x,y,z\n" + "".join(f"{t:%Y-%m-%dT%H:%M},{x},{y},{z}\n" for t, (x, y, z) in rows))
    return campaign.changed(orbit={"ephemeris": path, "phase": 0})


def test_daily_rows_in_any_order_give_the_orbit_between_them(starless, tmp_path):
    halo = Simulator(starless)
    table = Simulator(with_ephemeris(starless, tmp_path / "orbit.csv", [*range(18, -1, -1), 5]))
    times = [exposure.end for exposure in halo.schedule]
    np.testing.assert_allclose(table.orbit.positions(times), halo.orbit.positions(times), atol=5)


@pytest.mark.parametrize(("days", "cause"), [(range(18), "it runs from"), ([0, 2, 17, 18], "no row between")])
def test_an_ephemeris_is_not_extrapolated_or_stretched_over_a_gap(starless, tmp_path, days, cause):
    with pytest.raises(ConfigError, match=rf"orbit\.csv: no position for .*{cause}"):
        Simulator(with_ephemeris(starless, tmp_path / "orbit.csv", days))


def test_a_catalogue_replaces_the_synthetic_stars(tiny_world, tmp_path):
    exposure = Exposure("WFI", "LyaN", tiny_world.campaign.start, 600)
    ra, dec = to_angles(tiny_world.scene(exposure).pointing.direction(30, 90))
    text = f"Flux;RA (deg);Dec (deg)\n80,5;{ra};{dec}\n9,5;{(ra + 180) % 360};{-dec}\n".replace(".", ",")
    (tmp_path / "stars.csv").write_text(text, encoding="utf-16")
    world = Simulator(
        tiny_world.campaign.changed(stars={"catalogue": tmp_path / "stars.csv", "bodies": False})
    )
    (star,) = world.scene(exposure).truth.stars
    assert (star["x"], star["y"], *world.catalogue.flux) == pytest.approx((30, 90, 80.5, 9.5))


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_ephemeris, "utc,x,y,z\n2026-01-01,1.5e9,0,0", "line 2: the distance is 1.5e\\+09"),
        (read_ephemeris, "utc,x [au],y,z\n2026-01-01,0.01,0,0", "x is in au; it must be in km"),
        (read_ephemeris, "utc,x,y,z\n2026-01-01,1e6,,0", "line 2, y: the value is missing"),
        (read_ephemeris, "utc,x,y,z\nsoon,1e6,0,0", "line 2, utc: 'soon' is not a date"),
        (read_ephemeris, "utc,x,y,z\n2026-01-01,1e6,0,0\n2026-01-01,2e6,0,0", "line 3: an earlier row"),
        (read_ephemeris, "utc,x,y,z\n2026-01-01,1e6,0,0", "an ephemeris needs at least two"),
        (read_catalogue, "ra,dec,mag\n1,2,3", "the table has no flux column"),
        (read_catalogue, "ra,dec,flux\n1,120,3", "line 2, dec: 120 is not within -90 to 90"),
        (read_catalogue, "ra (h),dec,flux\n1,2,3", "ra is in h"),
        (read_catalogue, "ra,dec,flux\n1,2,3e-12", "every flux is too faint"),
    ],
)
def test_a_bad_table_is_named_with_the_cause(tmp_path, read, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=rf"t\.csv: {message}"):
        read(tmp_path / "t.csv")
