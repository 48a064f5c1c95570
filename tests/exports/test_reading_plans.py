"""Plans in every form that offices list them, against games and prices written out by hand."""

import pandas as pd
import pytest

from simstadium import InputError
from tests.exports.clubs import HEADER, MAIN, PLANS, PRICES, Club, at, singles

DUO = f"h,Duo,1,3,99,{at(0)}"
SEASON = f"f,Gold,3,2,70,{at(0)}"
GOLD = "".join(f"Gold,{game}\n" for game in MAIN)
GAMES = "game,year,category\n" + "".join(f"{game},2025,A\n" for game in MAIN)
GAMES += "".join(f"N{n},2026,A\n" for n in (1, 2, 3, 4))
NEXT_PRICES = "".join(f"Main,N{n},100\nEnd,N{n},50\n" for n in (1, 2, 3, 4))


def by_game(who, plan, games, tickets=3):
    return [f"{who},{game},1,{tickets},{MAIN[game] * 0.9},{at(0)},{plan}" for game in games]


FORMS = {
    "table": {"lines": [DUO, *singles()], "plans": PLANS},
    "settings": {"lines": [DUO, *singles()], "settings": {"plans": {"Duo": ["G1", "G3"]}}},
    "one cell": {"lines": [DUO, *singles()], "plans": "plan,games\nDuo,G1; G3\n"},
    "archtics": {
        "lines": [*by_game("h", "Duo", ["G1", "G3"]), *singles("")],
        "header": f"{HEADER},plan_event_name",
    },
    "paciolan": {
        "lines": [*by_game("h", "Duo", ["G1", "G3"]), *singles("I")],
        "header": f"{HEADER},e_item",
    },
    "both ways": {
        "lines": [f"{DUO},Duo", *(f"h,{g},1,3,0,{at(0)},Duo" for g in ("G1", "G3")), *singles("")],
        "header": f"{HEADER},plan",
    },
}


@pytest.mark.parametrize("prices", [PRICES, PRICES + "Main,Duo,99\n", None])
@pytest.mark.parametrize("form", FORMS)
def test_a_part_plan_reads_the_same_in_every_form(tmp_path, form, prices):
    club = Club(tmp_path, **FORMS[form], prices=prices)
    assert club.venue.products == [*MAIN, "Duo", "season"]
    assert club.games_of("Duo") == ["G1", "G3"]
    # The end's plan never sold, and takes the main stand's 10% off.
    assert club.venue.prices[4].tolist() == [99, 49.5]
    holders = club.record.groups[0]
    assert holders.is_season and holders.allowed[4:].all() and not holders.allowed[:4].any()
    order = club.orders.loc[holders.orders["order"], ["id", "product", "tickets", "revenue"]]
    assert order.to_numpy().tolist() == [["h", 4, 3, 297]]
    assert (club.record.for_sale == club.venue.capacity).all()


def test_a_plan_of_all_games_is_the_season_whatever_its_name(tmp_path):
    club = Club(tmp_path, [SEASON, *singles()], plans=PLANS + GOLD, prices=PRICES + "End,Gold,70\n")
    assert (club.venue.plans, club.venue.season_name) == ([], "Gold")
    assert club.venue.prices[-1].tolist() == [180, 70]


def test_the_table_overrules_a_name_that_sounds_like_the_season(tmp_path):
    lines = [DUO.replace("Duo", "Abo"), *singles()]
    assert Club(tmp_path, lines, plans=PLANS.replace("Duo", "Abo")).games_of("Abo") == ["G1", "G3"]


def test_a_second_plan_of_all_games_is_a_price_type(tmp_path):
    lines = [SEASON, f"g,Gold,3,2,70,{at(1)}", f"y,Cub,3,1,35,{at(2)}", *singles()]
    plans = "plan,game\n" + GOLD + GOLD.replace("Gold", "Cub")
    club = Club(tmp_path, lines, plans=plans, prices=PRICES + "End,Gold,70\nEnd,Cub,35\n")
    assert club.venue.price_types == ["List", "Cub"]
    assert club.venue.prices_by_type[:, -1, 1].tolist() == [70, 35]


def test_a_plan_takes_seats_at_its_own_games_only(tmp_path):
    lines = [f"h,Duo,1,60,99,{at(0)}", f"a,G2,1,198,40,{at(9)}", *singles()]
    assert Club(tmp_path, lines, plans=PLANS).record.tickets == 60 + 198 + 16
    with pytest.raises(InputError, match="200 seats on sale for G3, and 201 were taken"):
        Club(tmp_path, [*lines, f"b,G3,1,139,60,{at(10)}"], plans=PLANS)


@pytest.mark.parametrize("name", ["Half Season 2025", "Weekend Pack", "5-Game Plan", "Mini plan"])
def test_a_plain_plan_without_games_is_never_a_game(tmp_path, name):
    with pytest.raises(InputError, match=r"row 2: .* is a plan, .* plans table"):
        Club(tmp_path, [DUO.replace("Duo", name), *singles()], prices=None)
    club = Club(tmp_path, singles(), prices=f"{PRICES}Main,{name},90\nEnd,{name},45\n")
    assert club.venue.products == [*MAIN, "season"] and name in club.warnings


@pytest.mark.parametrize("name", ["Wolf Pack", "Mini Stars", "Season Opener", "Halftime FC"])
def test_an_opponent_is_no_plan(tmp_path, name):
    club = Club(tmp_path, [line.replace("G2", name) for line in singles()], prices=None)
    assert name in club.venue.games and not club.warnings


def test_a_dear_game_with_a_plans_name_is_queried(tmp_path):
    club = Club(tmp_path, [DUO.replace("Duo", "Rivals Pack"), *singles()], prices=None)
    assert '"Rivals Pack" was taken for a game' in club.warnings


@pytest.mark.parametrize(
    ("plans", "problem"),
    [("Duo,G1\nDuo,G9", 'plans.csv: row 3: .*"G9"'), ("Duo,G1\n,G3", "row 3: plan is blank")],
)
def test_a_faulty_plans_table_is_refused(tmp_path, plans, problem):
    with pytest.raises(InputError, match=problem):
        Club(tmp_path, [DUO, *singles()], plans=f"plan,game\n{plans}\n")


def test_a_misspelt_plan_in_one_row_is_named(tmp_path):
    club = Club(tmp_path, [DUO, *singles()], plans=f"{PLANS}Dou,G4\nDuo 2019,Old\n")
    assert "row 4: Dou has no sale or price" in club.warnings and "2019" not in club.warnings
    assert club.set_aside() == ["a plan without sales or prices", "a year without sales"]


@pytest.mark.parametrize("plans", ["plan,game\n", "plan,description\nDuo,Two games\n"])
def test_a_plans_table_that_lists_no_games_is_named(tmp_path, plans):
    assert "Not read" in Club(tmp_path, singles(), plans=plans).warnings
    with pytest.raises(InputError, match=r"is a plan.*Not read: .*plans\.csv"):
        Club(tmp_path, [DUO.replace("Duo", "Half Season"), *singles()], plans=plans)


def test_a_pack_that_buyers_pick_is_single_games_of_a_price_type(tmp_path):
    picks = {"a": ["G1", "G2"], "b": ["G3", "G4"], "c": ["G1", "G4"], "d": ["G2", "G3"]}
    lines = [line for who, games in picks.items() for line in by_game(who, "Flex 2025", games)]
    club = Club(tmp_path, [*lines, *singles("")], f"{HEADER},plan")
    assert (club.venue.plans, club.venue.price_types) == ([], ["List", "Flex"])
    assert club.venue.discounts.tolist() == [0, 0.1] and "differ from buyer to buyer" in club.notes
    assert club.record.tickets_by_type.sum(axis=0).tolist() == [16, 24]


def test_a_holder_of_two_plans_is_two_people(tmp_path):
    lines = [DUO, SEASON.replace("f,", "h,"), *singles()]
    holders = Club(tmp_path, lines, plans=PLANS + GOLD).record.groups[0]
    assert sorted(holders.orders["person"]) == [0, 1] and holders.people["id"].is_unique


def test_a_brokers_plans_are_split_into_parties(tmp_path):
    club = Club(tmp_path, [f"h,Duo,1,110,99,{at(0)}", *singles()], plans=PLANS)
    parties = club.record.groups[0].orders
    assert sorted(parties["tickets"]) == [18, 18, 18, 18, 19, 19]
    assert parties["revenue"].sum() == pytest.approx(110 * 99)


def test_the_coming_plan_keeps_its_discount(tmp_path):
    plans = PLANS.replace("Duo", "Duo 2025") + "Duo 2026,N2\nDuo 2026,N3\nDuo 2026,N4\n"
    lines = [DUO.replace("Duo", "Duo 2025"), *singles()]
    club = Club(tmp_path, lines, plans=plans, games=GAMES, prices=PRICES + NEXT_PRICES)
    assert club.games_of("Duo 2026", club.coming) == ["N2", "N3", "N4"]
    assert club.coming.plan_kinds == club.venue.plan_kinds == ["Duo", "season"]
    assert club.coming.prices[4].tolist() == [270, 135] and not club.warnings


def test_a_coming_plan_that_only_the_price_list_has_is_like_last_years(tmp_path):
    prices = f"{PRICES}{NEXT_PRICES}Main,Duo 2026,150\nEnd,Duo 2026,80\n"
    lines, plans = [DUO.replace("Duo", "Duo 2025"), *singles()], PLANS.replace("Duo", "Duo 2025")
    club = Club(tmp_path, lines, plans=plans, games=GAMES, prices=prices)
    assert club.games_of("Duo 2026", club.coming) == ["N1", "N3"]
    assert club.coming.prices[4].tolist() == [150, 80] and "Nothing tells" in club.warnings


@pytest.mark.parametrize("holds_sales", [False, True])
def test_a_sheet_called_plans_may_hold_games_or_sales(tmp_path, holds_sales):
    def frame(*lines):
        return pd.DataFrame([line.split(",") for line in lines[1:]], columns=lines[0].split(","))

    sales = [HEADER, *singles(), *([] if holds_sales else [DUO])]
    plans = [HEADER, DUO.replace("Duo", "season")] if holds_sales else PLANS.split()
    with pd.ExcelWriter(tmp_path / "office.xlsx") as book:
        frame(*sales).to_excel(book, sheet_name="Sales", index=False)
        frame(*plans).to_excel(book, sheet_name="Plans", index=False)
    club = Club(tmp_path)
    assert (club.record.tickets, club.venue.plans) == (19, [] if holds_sales else ["Duo"])


def test_the_papers_reading_sets_a_part_plan_aside(tmp_path):
    club = Club(tmp_path, [DUO, *singles()], plans=PLANS, choices={"every_ticket": False})
    assert club.venue.plans == [] and club.set_aside() == ["a plan for part of the season"]
    assert club.record.for_sale[:, 0].tolist() == [397, 400, 397, 400]
