import datetime

import pytest

from simstadium.files.display import game_labels, money
from simstadium.scenario.schema import Game


def test_a_game_is_called_by_its_opponent_and_date_and_no_two_alike():
    day = datetime.date(2026, 10, 7)
    games = [
        Game(name="G1", opponent="Lakers", date=datetime.date(2027, 1, 2)),
        Game(name="G2", date=day),
        Game(name="G3"),
        Game(name="G4", opponent="Mets", date=day),
        Game(name="G5", opponent="Mets", date=day),
    ]
    assert list(game_labels(games).values()) == [
        *("Lakers, 2 Jan", "G2, 7 Oct", "G3"),
        *("Mets, 7 Oct (G4)", "Mets, 7 Oct (G5)"),
    ]


@pytest.mark.parametrize(
    ("arguments", "written"),
    [
        ((1234567.8, None), "1,234,568"),
        ((-1200, "gbp"), "-£1,200"),
        ((40, "CAD", None), "CAD\N{NO-BREAK SPACE}40"),
        ((39.5, "R$", None), "R$39.50"),
        ((-0.2, "$", 0, True), "$0"),
        ((2, "$", 2, True), "+$2.00"),
    ],
)
def test_money_has_its_sign_before_its_currency(arguments, written):
    assert money(*arguments) == written
