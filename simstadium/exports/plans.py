"""Plans: which names are plans, which games each covers, and each line's product.

A plan is sold on one line, whose `game` is then "season" whatever it covers, or on a line for each
of its games. Either way the line's `plan` names it.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from simstadium.errors import listing, unknown
from simstadium.exports.audit import counted
from simstadium.exports.folder import Exports
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.exports.years import stated_years, year_in, year_of_source
from simstadium.files.labels import match, natural_order
from simstadium.files.text import folded
from simstadium.files.words import SOLD, is_part_plan, undated
from simstadium.products import covers_of
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_PLANS

PLANS = "plans"
PLAN_FIX = "List its games in a plans table, with the columns plan and game"

_LEAST_ALIKE = 0.85  # Holders exchange a game now and then, so their games need not be all alike.
_SEPARATOR = re.compile(r" ?[;,|] ?")
_YEAR_CODE = re.compile(r"^[12]\d(?=[^\W\d])|(?<=[^\W\d])[12]\d$")  # As in 25HS and HS25.


@dataclass(frozen=True, eq=False)
class Catalog:
    """These are one year's products: its games, its part plans, and last the full season."""

    games: list[str]
    plans: dict[str, list[int]] = field(default_factory=dict)  # Each with its games' numbers.
    seasons: list[str] = field(default_factory=list)  # Plans of every game, the best-selling first.
    packs: dict[str, list[int]] = field(default_factory=dict)  # Sold as single games.

    @property
    def products(self) -> list[str]:
        return [*self.games, *self.plans, SEASON]

    @property
    def covers(self) -> np.ndarray:
        """Tell whether each product takes a seat at each game."""
        return covers_of(self.games, ([self.games[n] for n in own] for own in self.plans.values()))

    def product_of(self, plans: np.ndarray) -> np.ndarray:
        """Number plans among the products. A blank is the season, and one that is none is -1."""
        parts, is_season = match(plans, self.plans), match(plans, ["", *self.seasons]) >= 0
        season = len(self.games) + len(self.plans)
        return np.where(parts >= 0, len(self.games) + parts, np.where(is_season, season, -1))


def plan_kinds(plans: list[str]) -> list[str]:
    """Return each plan's name without its year, unless two would then be the same."""
    kinds = [undated(plan) or plan for plan in plans]
    kinds = [
        _YEAR_CODE.sub("", kind) if " " not in kind and kind == plan else kind
        for kind, plan in zip(kinds, plans, strict=True)
    ]
    taken = [SEASON, *map(folded, kinds)]
    return [
        kind if taken.count(folded(kind)) == 1 else plan
        for kind, plan in zip(kinds, plans, strict=True)
    ]


def read_plans(exports: Exports) -> pd.DataFrame:
    """Read each `plan` and `game` that the plans table or fit.toml states, and its `year` or NaN.

    `origin` is the row's index in the table, or -1 for fit.toml, which overrules the table.
    """
    settings = exports.settings.plans
    rows = [(plan, game, np.nan, -1) for plan, games in settings.items() for game in games]
    if (table := exports.read_if_headed(PLANS)) is not None:
        audit, parts = exports.audit, exports.audit.parts[PLANS]
        plans, games = exports.labels(table, "plan"), exports.labels(table, "game")
        for column, labels in (("plan", plans), ("game", games)):
            if (labels == "").any():
                problem = f"{column} is blank. Give a row for each game of each plan."
                raise table.error(int((labels == "").argmax()), problem)
        years = np.concatenate([stated_years(part) for part in parts])
        of_file = np.concatenate([np.full(len(p), year_of_source(p.source)) for p in parts])
        years = np.where(np.isnan(years) & (len(parts) > 1), of_file, years)
        own = pd.DataFrame({"plan": plans, "game": games, "year": years})
        is_overruled, is_repeat = match(plans, settings) >= 0, own.duplicated().to_numpy()
        audit.set_aside(PLANS, own.index[is_overruled], "a plan that fit.toml states")
        audit.set_aside(PLANS, own.index[is_repeat], "repeats an earlier row")
        rows += own.assign(origin=own.index)[~is_overruled & ~is_repeat].to_numpy().tolist()
    stated = pd.DataFrame(rows, columns=["plan", "game", "year", "origin"], dtype=object)
    return stated.astype({"year": float, "origin": int})


def with_games_apart(stated: pd.DataFrame, known: list[str]) -> pd.DataFrame:
    """Give a row to each game of a cell that lists several, unless it is a `known` game's name."""
    cells = zip(stated["game"], match(stated["game"], known), strict=True)
    games = [[cell] if n >= 0 else _SEPARATOR.split(cell.strip(";,| ")) for cell, n in cells]
    return stated.assign(game=pd.Series(games, stated.index, object)).explode(
        "game", ignore_index=True
    )


def check_plans(exports: Exports, stated: pd.DataFrame, known: list[str], years: list[int]) -> None:
    """Refuse a plan's game that is not `known`, unless the whole plan is of other `years`."""
    is_unknown = pd.Series(match(stated["game"], known) < 0, stated.index)
    is_other = _are_of_other_years(stated, years)
    is_other &= is_unknown.groupby([stated["plan"], stated["year"]], dropna=False).transform("all")
    for plan, game, origin in stated[is_unknown & ~is_other][["plan", "game", "origin"]].to_numpy():
        problem = f"{unknown('game', game, known)} Correct it, or add it to the price list."
        if origin < 0:
            raise exports.settings_error(f"plans.{plan}", problem)
        raise exports.audit.error(PLANS, [origin], problem)


def _are_of_other_years(stated: pd.DataFrame, years: list[int]) -> pd.Series:
    named = stated["year"].fillna(stated["plan"].map(year_in).astype(float))
    return named.notna() & ~named.isin(years)


def report_unused_plans(
    exports: Exports, stated: pd.DataFrame, used: set[str], games: set[str], years: list[int]
) -> None:
    """Set aside the table's plans that are not `used`, such as a misspelt name in one row."""
    rows, audit = stated[(stated["origin"] >= 0)], exports.audit
    is_idle = match(rows["plan"], used) < 0
    is_other = (match(rows["game"], games) < 0) | (is_idle & _are_of_other_years(rows, years))
    if is_other.any():
        audit.set_aside(PLANS, rows["origin"][is_other], "a year without sales")
        others = listing(rows["plan"][is_other].unique(), 6)
        audit.assumptions.append(f"Other years' rows of {others} in the plans table were not used.")
    if len(idle := rows[is_idle & ~is_other]):
        audit.set_aside(PLANS, idle["origin"], "a plan without sales or prices")
        problem = f"{listing(idle['plan'].unique())} has no sale or price. Check its spelling."
        audit.warnings.append(f"Left out {audit.error(PLANS, idle['origin'], problem)}")


def dating_games(lines: pd.DataFrame, stated: pd.DataFrame, games: pd.DataFrame) -> pd.Series:
    """Return a game whose year is each line's: its own, or one of a plan that is of one year."""
    dated = games.dropna(subset="year").drop_duplicates("game", keep=False)
    year = np.append(dated["year"], np.nan)[match(stated["game"], dated["game"])]
    known = stated.assign(year=year).dropna(subset="year")
    known = known[known.groupby("plan")["year"].transform("nunique") == 1].drop_duplicates("plan")
    game = np.append(known["game"].to_numpy(object), SEASON)[match(lines["plan"], known["plan"])]
    return lines["game"].where(lines["game"] != SEASON, game)


def stated_plans(
    stated: pd.DataFrame, year: int, games: list[str], other_games: list[str], sold: list[str]
) -> dict[str, list[int]]:
    """Return the plans that are stated for a year's games. Some were `sold` in it."""
    own = stated[stated["year"].isna() | (stated["year"] == year)]
    own = own.assign(
        number=match(own["game"], games), is_shared=match(own["game"], other_games) >= 0
    )
    plans = {}
    for plan, rows in own[own["number"] >= 0].groupby("plan", sort=False):
        # Where games keep their names from year to year, the plan's name tells its year.
        is_elsewhere = abs(year_in(str(plan)) - year) > 0 and rows["is_shared"].all()
        if not is_elsewhere or rows["year"].notna().any() or match([str(plan)], sold)[0] >= 0:
            plans[str(plan)] = sorted(set(rows["number"]))
    return plans


def find_plans(
    exports: Exports,
    lines: pd.DataFrame,
    games: list[str],
    stated: dict[str, list[int]],
    others: Iterable[str] = (),
) -> Catalog:
    """Settle what each plan of a year covers, from what is `stated` or else from its lines.

    `others` are plans whose games are stated for some year, and which so are not just the season.
    """
    sold = lines[lines["plan"] != ""]
    sold = sold.assign(number=match(sold["game"], games))
    covered = dict(stated)
    packs: dict[str, list[int]] = {}
    by_size = sold.groupby("plan")["customer"].nunique().sort_values(ascending=False, kind="stable")
    for plan in by_size.index:
        own, place = sold[sold["plan"] == plan], match([plan], stated)[0]
        given = covered.pop(list(stated)[place]) if place >= 0 else None
        if (by_game := own[own["number"] >= 0]).empty:
            if given is None and is_part_plan(np.array([plan], object), others)[0]:
                # No report will show that a plans table could not be read.
                unread = [note for note in exports.audit.warnings if note.startswith("Not read")]
                raise exports.audit.error(
                    TRANSACTIONS,
                    own["origin"],
                    f'"{plan}" is a plan, and nothing tells its games. {PLAN_FIX}. If it is no '
                    f'plan, write "{plan}" = a game, "season" or "ignore" in fit.toml, under '
                    "[values.game]." + "".join(f" {note}" for note in unread),
                )
            covered[plan] = given or list(range(len(games)))
        elif found := _usual_games(by_game, len(games), given):
            covered[plan] = found
        else:
            packs[plan] = []
    seasons = [plan for plan, own in covered.items() if len(own) == len(games)]
    seasons.sort(key=lambda plan: -by_size.get(plan, 0))
    parts = {
        plan: covered[plan] for plan in sorted(covered, key=natural_order) if plan not in seasons
    }
    packs |= {plan: own for plan, own in parts.items() if len(own) == 1}
    for plan in sorted(parts.keys() - packs, key=lambda plan: (-by_size.get(plan, 0), plan))[
        MOST_PLANS:
    ]:
        packs[plan] = parts[plan]
    return Catalog(games, {p: own for p, own in parts.items() if p not in packs}, seasons, packs)


def _usual_games(lines: pd.DataFrame, games: int, stated: list[int] | None) -> list[int]:
    """Return the games that a plan's holders have, or none if they differ from one to the next."""
    holder = pd.factorize(lines["customer"])[0]
    has = np.zeros((holder.max() + 1, games), bool)
    has[holder, lines["number"]] = True
    if stated is None and has.all(axis=1).mean() >= 0.5:
        return list(range(games))
    usual = has.mean(axis=0) > 0.5 if stated is None else np.isin(np.arange(games), stated)
    alike = (has & usual).sum(axis=1) / (has | usual).sum(axis=1)
    is_fixed = (alike == 1).mean() >= 0.5 or alike.mean() >= _LEAST_ALIKE
    return np.flatnonzero(usual).tolist() if is_fixed else []


def report_untold_plans(exports: Exports, priced: list[str], catalog: Catalog) -> None:
    """Warn of the part plans that have a price, but no games."""
    names = np.array(priced, object)
    is_known = match(names, {*catalog.plans, *catalog.seasons, *catalog.packs}) >= 0
    if len(untold := names[~is_known & is_part_plan(names)]):
        exports.audit.warnings.append(
            f"The price list's rows for {listing(untold)} were left out, since nothing tells the "
            f"games of such a plan. {PLAN_FIX}."
        )


def with_plans_only(
    lines: pd.DataFrame, catalog: Catalog, kept: dict[str, list[int]]
) -> tuple[pd.DataFrame, Catalog]:
    """Give each part plan but those `kept` a line for each game, and no place as a product."""
    plans = catalog.plans | catalog.packs
    spread = {plan: own for plan, own in plans.items() if own and match([plan], kept)[0] < 0}
    return _spread(lines, catalog.games, spread), Catalog(catalog.games, kept, catalog.seasons)


def _spread(lines: pd.DataFrame, games: list[str], plans: dict[str, list[int]]) -> pd.DataFrame:
    names = {plan: [games[n] for n in own] for plan, own in plans.items()}
    if not (on_one := (lines["game"] == SEASON) & lines["plan"].isin(names)).any():
        return lines
    own = lines["plan"][on_one].map(names)
    spread = lines[on_one].assign(game=own, price=lines["price"][on_one] / own.map(len))
    lines = pd.concat([lines[~on_one], spread.explode("game")])
    return lines.sort_values("origin", kind="stable", ignore_index=True)


def with_packs_as_games(exports: Exports, lines: pd.DataFrame, catalog: Catalog) -> pd.DataFrame:
    """Make single-game tickets of the packs, under a price type named after each."""
    if not (in_pack := lines["plan"].isin(catalog.packs)).any():
        return lines
    audit, names = exports.audit, lines["plan"][in_pack].unique().tolist()
    for sizes, why in (
        ([0], "the games differ from buyer to buyer"),
        ([1], "a plan has several games"),
        (range(2, len(catalog.games)), f"only the {MOST_PLANS} best-selling part plans are kept"),
    ):
        if packs := [name for name in names if len(catalog.packs[name]) in sizes]:
            audit.assumptions.append(
                f"The tickets of {listing(packs)} count as single games, at a price type of that "
                f"name, since {why}."
            )
    lines = _spread(lines, catalog.games, {p: own for p, own in catalog.packs.items() if own})
    in_pack = lines["plan"].isin(catalog.packs)
    if (on_one := in_pack & (lines["game"] == SEASON)).any():
        # The pack's own line may hold the money, and its games' lines only the seats.
        holder, by_game = [lines["customer"], lines["plan"]], in_pack & ~on_one
        money = (lines["price"] * lines["quantity"]).fillna(0)
        paid, shown, seats = (
            each.groupby(holder).transform("sum")
            for each in (money * on_one, money * by_game, lines["quantity"] * by_game)
        )
        is_unpriced = by_game & (shown == 0) & (paid > 0) & (seats > 0)
        lines = lines.assign(price=lines["price"].mask(is_unpriced, paid / seats))
        if (is_unused := on_one & (seats == 0)).any():
            audit.set_aside(TRANSACTIONS, lines["origin"][is_unused], "a pack with no game picked")
            audit.warnings.append(
                f"{counted(is_unused.sum(), 'line')} of {listing(set(lines['plan'][is_unused]))}, "
                f"worth {money[is_unused].sum():,.0f}, were left out: no game was picked."
            )
        audit.set_aside(TRANSACTIONS, lines["origin"][on_one], "its plan is listed twice")
    kind = lines["plan"].map(dict(zip(names, plan_kinds(names), strict=True)))
    lines = lines.assign(
        type_name=kind.fillna(lines["type_name"]), plan=lines["plan"].mask(in_pack, "")
    )
    return lines[~on_one].reset_index(drop=True)


def with_products(
    exports: Exports, lines: pd.DataFrame, catalog: Catalog, fix: str = "Add it to the price list"
) -> pd.DataFrame:
    """Add each line's `product` and, for one game's line of a plan, the product it is `part_of`.

    That is -1 for any other line.
    """
    games = catalog.games
    product = match(lines["game"], [*games, SEASON])
    if (product < 0).any():
        first, *others = lines["game"][product < 0].unique()
        raise exports.audit.error(
            TRANSACTIONS,
            lines["origin"][product < 0],
            f"{unknown('game', first, games)} {fix} or, in fit.toml under "
            f'[values.game], write "{first}" = a game, "season" or "ignore".'
            + (f" Also unknown: {listing(others)}." if others else ""),
        )
    plan, is_game = catalog.product_of(lines["plan"].to_numpy(object)), product < len(games)
    season = len(catalog.products) - 1
    part_of = np.where(is_game & (lines["plan"] != ""), plan, -1)
    return lines.assign(
        product=np.where(is_game, product, np.where(plan < 0, season, plan)),
        part_of=part_of,
        in_season_plan=part_of == season,
    )


def without_repeated_plans(exports: Exports, lines: pd.DataFrame, catalog: Catalog) -> pd.DataFrame:
    """Keep the paid form of a plan that is listed both on one line and game by game."""
    in_plan = lines["plan"].isin(
        [*catalog.plans, *catalog.seasons, *filter(catalog.packs.get, catalog.packs)]
    )
    by_game, on_one = in_plan & (lines["game"] != SEASON), in_plan & (lines["game"] == SEASON)
    if not (by_game.any() and on_one.any()):
        return lines
    money = (lines["price"].fillna(0) * (lines["state"] == SOLD)).where(by_game, 0)
    facts = pd.DataFrame({"by_game": by_game, "on_one": on_one, "paid": money > 0})
    holder = facts.groupby([lines["customer"], lines["plan"]]).transform("any")
    repeated = holder["by_game"] & holder["on_one"] & np.where(holder["paid"], on_one, by_game)
    exports.audit.set_aside(TRANSACTIONS, lines["origin"][repeated], "its plan is listed twice")
    return lines[~repeated].reset_index(drop=True)


def plan_prices(prices: np.ndarray, covers: np.ndarray) -> np.ndarray:
    """Fill in missing prices of plans, by product and place.

    A part plan takes the discount on its games that it has elsewhere, and the season has none.
    """
    games = covers.shape[1]
    prices = prices.copy()
    for product in range(games, len(covers)):
        total, own = prices[:games][covers[product]].sum(axis=0).round(9), prices[product]
        if product < len(covers) - 1 and (known := (own > 0) & (total > 0)).any():
            total = (total * np.median(own[known] / total[known])).round(2)
        prices[product] = np.where(np.isnan(own), total, own)
    return prices
