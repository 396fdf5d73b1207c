import pytest

from ssmepi.data import match_name
from ssmepi.errors import DataError

AREAS = ["Lombardia", "Puglia", "P.A. Trento", "P.A. Bolzano", "Valle d'Aosta", "Friuli Venezia Giulia", "Milano"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lombardy ", "Lombardia"),
        ("Apulia", "Puglia"),
        ("Trento", "P.A. Trento"),
        ("P.A._Bolzano", "P.A. Bolzano"),
        ("Provincia Autonoma Bolzano", "P.A. Bolzano"),
        ("Aosta", "Valle d'Aosta"),
        ("Valle d'Aosta/Vallée d'Aoste", "Valle d'Aosta"),
        ("Friuli_Venezia-Giulia", "Friuli Venezia Giulia"),
        ("Metropolitan City of Milan", "Milano"),
    ],
)
def test_names_match_across_sources(name, expected):
    assert match_name(name, AREAS) == expected
    assert match_name(expected, [name, "Veneto"]) == name


@pytest.mark.parametrize(("typo", "meant"), [("Lombardi", "Lombardia"), ("Aosta Vally", "Valle d'Aosta")])
def test_a_near_miss_is_suggested_but_not_accepted(typo, meant):
    with pytest.raises(DataError, match=f"Did you mean .{meant}"):
        match_name(typo, AREAS)


def test_a_part_is_not_the_whole():
    with pytest.raises(DataError, match="no region 'Trento'"):
        match_name("Trento", ["Trentino-South Tyrol"])
    assert match_name("London", ["City of London", "Greater London"]) == "Greater London"


def test_the_closer_spelling_wins_and_a_tie_is_refused():
    assert match_name("milan", ["Province of Milan", "Milan"]) == "Milan"
    with pytest.raises(DataError, match="could be"):
        match_name("Milano", ["Province of Milan", "Milan"])
