from datetime import date

import pytest

from gcicorr.core.errors import ConfigError
from gcicorr.io.netcdf.mission import MissionName, daily_name, parse_name, variable_names


def test_names():
    day = date(2026, 3, 15)
    assert daily_name("NFI", day) == "CARRUTHERS_GCI-NFI_L1C_20260315_v1.0.nc"
    assert parse_name(daily_name("NFI", day, version=(1, 10))) == MissionName(
        "NFI", "L1C", None, day, (1, 10)
    )
    assert parse_name("in/carruthers_gci-wfi_l1a-drk_20260315_V2.0.NC") == MissionName(
        "WFI", "L1A", "DRK", day, (2, 0)
    )


def test_other_names():
    copy = "CARRUTHERS_GCI-NFI_L1C_20260315_v1.0 (1).nc"
    assert parse_name(copy) is None
    assert parse_name(copy, exact=False).day == date(2026, 3, 15)
    assert parse_name("CARRUTHERS_GCI-NFI_L1C_20261315_v1.0.nc") is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time: t\nimage: counts\n", "line 2: unknown variable 'image'. Did you mean 'images'"),
        ("time:\n", "line 1: time needs exactly one name"),
        ("- time\n", "must have the form"),
        ("time: [\n", "not valid YAML"),
    ],
)
def test_faults_in_the_names_file(text, cause, tmp_path, monkeypatch):
    (tmp_path / "names.yaml").write_text(text)
    monkeypatch.setenv("GCICORR_NETCDF_NAMES", str(tmp_path / "names.yaml"))
    with pytest.raises(ConfigError, match=f"GCICORR_NETCDF_NAMES: .*{cause}"):
        variable_names()
