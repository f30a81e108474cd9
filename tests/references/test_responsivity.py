from datetime import UTC, datetime

import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import QTable, Table

from gcicorr.core.errors import InputError, MissingReferenceError
from gcicorr.references.responsivity import Responsivity, ResponsivityRow
from gcicorr.references.solar_flux import SolarFlux

ENTRIES = (ResponsivityRow("NFI", "LyaN", 1216, 20.5), ResponsivityRow("WFI", "CaF2", 1304, 1.125))
HEADING = "channel,filter,wavelength,responsivity\n"


def read(text, folder, encoding="utf-8"):
    path = folder / "table.txt"
    path.write_bytes(text.encode(encoding))
    assert (Responsivity.recognises(path), SolarFlux.recognises(path)) == (True, False)
    return Responsivity.read(path)


@pytest.mark.parametrize(
    "text",
    [
        HEADING + "NFI,LyaN,1216,20.5\nWFI,CaF2,1304,1.125",
        "Responsivity, by channel\r\n\r\nFILTER;Channel;Responsivity;Wavelength (Å);Note\r\n"
        'lyan;nfi;20,5;1216;"two\r\nlines"\r\n;;;;\r\nCAF2;wfi;1,125;1304;5" wide\r\n',
        "channel\tfilter\twavelength_nm\tresponsivity\n"
        "NFI\tLyaN\t121.6\t20.5\n# a note\nWFI\tCaF2\t130.4\t1.125\n",
        "# channel filter wavelength [um] responsivity\nNFI  LyaN 0.1216 20.5\nWFI  CaF2 0.1304 1.125\n",
        HEADING + ',,nm,DN cm²/photon\n"NFI", "LyaN", "121,6", "20,5"\nWFI,CaF2,1304 A,"1,125"\n',
        HEADING + ",,-,-\nNFI,LyaN,121.6,20.5\n" + HEADING + 2 * "WFI,CaF2,1304,1.125\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_forms(text, encoding, tmp_path):
    assert read(text, tmp_path, encoding).entries == ENTRIES


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits", "a.fits.gz", None])
def test_astropy_tables(name, tmp_path):
    columns = {"CHANNEL": ["NFI", "WFI"], "Filter": ["LyaN", "CaF2"], "responsivity": [20.5, 1.125]}
    table = QTable({**columns, "wavelength": [0.1216, 0.1304] * u.um})
    if name:
        table.write(tmp_path / name)
        assert Responsivity.recognises(tmp_path / name)
    assert (
        Responsivity.read(tmp_path / name) if name else Responsivity.from_object(table)
    ).entries == ENTRIES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADING, "no rows"),
        ("channel,wavelength,responsivity\nNFI,1216,2", "no filter column"),
        (HEADING + "\nNFI,Lya,1216,2", "line 3, filter: unknown filter 'Lya'"),
        (HEADING + "NFI,LyaN,1216,2,5", "line 2 has 5 fields"),
        (HEADING + "NFI,LyaN,1216,", "line 2, responsivity: the value is missing"),
        (HEADING + "NFI,LyaN,1216,-2", "negative"),
        (HEADING + "NFI,LyaN,1216,0", "is zero"),
        (HEADING + "NFI,LyaN,0.1216,2", "not in the ultraviolet"),
        (HEADING + 'NFI,LyaN,1216,"2', "line 2 opens a quote"),
        (HEADING.replace("length", "length (nm)") + "NFI,LyaN,1216,2", "1216 nm is not in the ultraviolet"),
        (HEADING.replace("ivity", "ivity [DN/R]") + "NFI,LyaN,1216,2", "must be in DN cm2/photon"),
        (HEADING + "NFI,LyaN,1216,2\nNFI,LyaN,1215.67,3", "line 2 and line 3 give different values"),
    ],
)
def test_refusals(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as caught:
        read(text, tmp_path)
    assert str(caught.value).count("table.txt") == 1


def test_look_up():
    table = Responsivity(ENTRIES)
    assert table.value("NFI", "LyaN") == table.value("NFI", "LyaN", 1215.67) == 20.5
    assert (table.has("WFI", "CaF2", 1304), table.has("WFI", "CaF2")) == (True, False)
    with pytest.raises(MissingReferenceError, match=r"WFI/LyaN at 1216 A.*caldb add"):
        table.value("WFI", "LyaN")


def test_later_values_supersede_stand_ins(tmp_path):
    Responsivity([ENTRIES[0]._replace(standin=True), ENTRIES[1]]).write(tmp_path / "a.csv")
    old = Responsivity.read(tmp_path / "a.csv")
    assert [old.standin, *(entry.standin for entry in old.entries)] == [True, True, False]
    columns = {"channel": ["NFI"], "filter": ["LyaN"], "wavelength": [1215.67], "responsivity": [3]}
    merged = Responsivity.merge([old, Responsivity.from_object(columns)])
    assert (merged.value("NFI", "LyaN"), merged.value("WFI", "CaF2", 1304), merged.standin) == (
        3,
        1.125,
        False,
    )
    assert Responsivity.from_object(Table(columns, meta={"standin": True})).standin


def lyan(value, year=None, *, standin=False):
    return ResponsivityRow("NFI", "LyaN", 1216, value, standin, year and new_year(year))


def new_year(year):
    return datetime(year, 1, 1, tzinfo=UTC)


def in_year(table, year):
    return table.at("NFI", "LyaN", time=new_year(year))


def test_dated_values_are_interpolated_and_an_undated_one_holds_before_them(tmp_path):
    Responsivity.merge([Responsivity([lyan(10, 2035), lyan(20, 2033)]), Responsivity([lyan(30)])]).write(
        tmp_path / "a"
    )
    table = Responsivity.read(tmp_path / "a")
    found = [in_year(table, year) for year in (2027, 2033, 2034, 2037)]
    assert [each.value for each in found] == [30, 20, 15, 10]
    assert [each.ageing_error for each in found] == pytest.approx([0, 0, 0.025, 0.2], abs=0.001)
    assert [each.days_outside for each in found] == [0, 0, 0, 731]


@pytest.mark.parametrize(
    "text",
    [
        HEADING.replace("\n", f",{name}\n") + f"NFI,LyaN,1216,10,{cell}"
        for name, cell in [
            ("date", "2035-01-01"),
            ("USEAFTER", "2035-01-01T00:00:00Z"),
            ("Valid from", "1 Jan 2035"),
            ("MJD", "64328"),
            ("year", "2035"),
        ]
    ]
    + [f"# USEAFTER = 2035-01-01\n{HEADING}NFI,LyaN,1216,10"],
)
def test_forms_of_a_date(text, tmp_path):
    assert read(text, tmp_path).entries == (lyan(10, 2035),)


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits", "primary.fits"])
def test_a_date_for_the_whole_table(name, tmp_path):
    columns = {"channel": ["NFI"], "filter": ["LyaN"], "wavelength": [1216], "responsivity": [10]}
    Table(columns, meta={"USEAFTER": "2035-01-01"} if name.startswith("a.") else {}).write(tmp_path / name)
    if name == "primary.fits":
        fits.setval(tmp_path / name, "USEAFTER", value="2035-01-01")
    assert Responsivity.read(tmp_path / name).entries == (lyan(10, 2035),)


def test_stand_ins_are_ranked_row_by_row_and_count_only_if_used():
    other = ResponsivityRow("WFI", "LyaN", 1216, 4, True)
    table = Responsivity.merge([Responsivity([lyan(30)]), Responsivity([lyan(1, standin=True), other])])
    matched = table.matched_to(CCDData([[0.0]], unit="", meta=fits.Header()))
    assert (matched.value("NFI", "LyaN"), matched.standin, table.standin) == (30, False, True)
    assert (matched.value("WFI", "LyaN"), matched.standin) == (4, True)
    future = Responsivity([lyan(1, standin=True), lyan(10, 2035)])
    assert [in_year(future, year)[:2] for year in (2027, 2036)] == [(1, True), (10, False)]
