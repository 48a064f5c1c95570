"""What a fitted scenario says of its opponents and its money."""

import pytest

import simstadium as ss
from tests.exports.clubs import HEADER, PRICES, Club, singles

GAMES = "game,Opponent\nG1,Owls\nG2,Foxes\nG3,Owls\nG4,TBD\n"


def priced(form):
    cells = [line.split(",") for line in singles()]
    return [",".join([*each[:4], form.format(each[4]), each[5]]) for each in cells]


@pytest.mark.long
def test_a_fit_names_the_opponents_and_the_currency(tmp_path):
    club = Club(tmp_path, priced("£{}"), games=GAMES)
    assert club.venue.schedule["feature.Opponent"][2] == "Owls"
    scenario = ss.fit(tmp_path, validate=False).scenario
    assert [game.opponent for game in scenario.games] == ["Owls", "Foxes", "Owls", None]
    assert scenario.currency == "£"


def test_the_sales_name_an_opponent_that_the_games_table_does_not(tmp_path):
    club = Club(tmp_path, singles("Bears"), HEADER + ",opponent", games=GAMES)
    assert club.venue.schedule["opponent"].tolist() == ["Owls", "Foxes", "Owls", "Bears"]


def test_an_opponent_may_still_be_the_games_name(tmp_path):
    header, games = HEADER.replace("game", "opponent"), "opponent\nG1\nG2\nG3\nG4\n"
    club = Club(tmp_path, singles(), header, games=games)
    assert club.venue.games == ["G1", "G2", "G3", "G4"] and not club.warnings
    assert not club.venue.schedule["opponent"].any()


@pytest.mark.parametrize(
    ("lines", "header", "settings", "currency"),
    [
        (singles(), HEADER, None, None),
        (singles(), HEADER.replace("price", "Price (net)"), None, None),
        (singles(), HEADER.replace("price", "Price (€)"), None, "€"),
        (singles(), HEADER.replace("price", "Price [chf]"), None, "CHF"),
        (priced("{} kr"), HEADER, None, "kr"),
        (priced("R$ {}"), HEADER, None, "R$"),
        ([f"{line},cad" for line in priced("${}")], HEADER + ",Currency", None, "CAD"),
        (priced("${}"), HEADER, {"currency": "AUD"}, "AUD"),
    ],
)
def test_the_currency_is_read_and_never_guessed(tmp_path, lines, header, settings, currency):
    assert Club(tmp_path, lines, header, settings).history.currency == currency


@pytest.mark.parametrize(
    ("lines", "header", "prices", "message"),
    [
        ([*priced("${}")[:5], *priced("€{}")[5:]], HEADER, PRICES, r"row 7: .* €, but in \$"),
        ([*singles("USD")[:2], *singles("CAD")[2:]], HEADER + ",currency", PRICES, "row 4: .*CAD"),
        (priced("£{}"), HEADER, PRICES.replace("price\n", "price (EUR)\n"), "prices.csv: header"),
    ],
)
def test_mixed_currencies_are_refused(tmp_path, lines, header, prices, message):
    with pytest.raises(ss.InputError, match=message):
        Club(tmp_path, lines, header, prices=prices)
