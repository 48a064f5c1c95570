"""`forecast`: how a running sale will end, and which prices should change today."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstadium.errors import InputError, check_count, check_seed
from simstadium.exports.settings import SettingsLike
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file, check_folder, replacing_together, write_table
from simstadium.forecasting.demand import DemandModel
from simstadium.forecasting.evidence import SaleSoFar
from simstadium.forecasting.opening import opened_at
from simstadium.forecasting.outlook import ENDS, FINE_STEPS, expected_paths, simulate_rest
from simstadium.forecasting.repricing import DEFAULT_POLICY, Advice, Repricer, even_normals
from simstadium.forecasting.sales import Moment, Reading, open_sales, read_sale
from simstadium.forecasting.updating import update
from simstadium.progress import Progress, silent
from simstadium.report import ForecastTables, save_results
from simstadium.report.forecast_tables import printed_forecast
from simstadium.report.verdicts import Judged
from simstadium.runs.caveats import positive_coefficient_caveats
from simstadium.runs.provenance import origin_of
from simstadium.scenario import Market, ScenarioLike, market_of, price_table
from simstadium.scenario.prices import full_price_table, read_prices
from simstadium.scenario.values import VISIT
from simstadium.search import PolicyLike
from simstadium.search.policy import trusting

MOST_RUNS = 10_000

_DRAWS, _PACE_DAYS = 200, 61
_BID_DRAWS = 32
_NOTABLE_MISFIT = 3.0
_FILES = ("prices.csv", "changes.csv", "results.csv")


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Judged):
    """A sale's forecast and its new prices, as `forecast` returns them.

    Attributes
    ----------
    games : DataFrame
        A row for each game: what has `sold`, the `tickets_to_come` and `revenue_to_come` at
        unchanged prices with their 95% intervals, the `sell_out_chance`, and what the new prices
        add. Tickets are single-game ones.
    prices : DataFrame
        The full new price list.
    changes : DataFrame
        The prices that change, each with its `price_now`, `new_price` and `change`.
    bid_prices : DataFrame
        For each game and seat category, its `bid_price` at the new prices, its `seats_left`, and
        its `tickets_to_come` at unchanged prices.
    segments : DataFrame
        Each single-game segment's updated `size`, with its interval.
    pace : DataFrame
        The pace curves: by game and day, the tickets `sold`, `expected` and `forecast`.
    gain : float
        What the new prices add, as a fraction of the revenue still to come.
    gain_interval : tuple of float
        Its 95% interval.
    day : float
        The day of the sale at which the forecast stands.
    notes : list of str
        What was assumed, and reasons for care.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".

    Examples
    --------
    >>> import simstadium as ss
    >>> _ = ss.simulate_exports("college-football", "sales")
    >>> result = ss.forecast("college-football", "sales", "current", as_of=10, runs=10)
    >>> result.day, result.games["name"].tolist()
    (10.0, ['A1', 'A2', 'B1', 'B2', 'C1', 'C2'])
    """

    tables: ForecastTables

    @property
    def games(self) -> pd.DataFrame:
        return self.tables.results

    @property
    def prices(self) -> pd.DataFrame:
        return self.tables.prices

    @property
    def changes(self) -> pd.DataFrame:
        return self.tables.changes

    @property
    def bid_prices(self) -> pd.DataFrame:
        return self.tables.bid_prices

    @property
    def segments(self) -> pd.DataFrame:
        return self.tables.segments

    @property
    def pace(self) -> pd.DataFrame:
        return self.tables.pace

    @property
    def gain(self) -> float:
        return self.tables.totals["gain"]

    @property
    def gain_interval(self) -> tuple[float, float]:
        return self.tables.totals["gain_low"], self.tables.totals["gain_high"]

    @property
    def day(self) -> float:
        return self.tables.day

    @property
    def notes(self) -> list[str]:
        return self.tables.notes

    def save(self, folder: PathLike) -> None:
        """Write prices.csv, changes.csv, results.csv and report.html."""
        with replacing_together(folder):
            write_table(Path(folder, "prices.csv"), self.prices)
            write_table(Path(folder, "changes.csv"), self.changes)
            save_results(self.tables, folder)

    def __repr__(self) -> str:
        return self._with_verdict(printed_forecast(self.tables))


def forecast(
    scenario: ScenarioLike,
    sales: PathLike,
    policy: PolicyLike = DEFAULT_POLICY,
    *,
    as_of: Moment | None = None,
    opens: Moment | None = None,
    list_prices: TableLike | None = None,
    prices: TableLike | None = None,
    settings: SettingsLike | None = None,
    runs: int = 200,
    seed: int = 0,
    trust_fit: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Forecast:
    """Forecast a running sale from its sales so far, and advise prices for the rest of it.

    Purchases are taken as a Poisson process whose rate follows from the scenario, the prices
    charged and the seats then left. Bayes' rule updates each game's appeal, each segment's size,
    each seat category's appeal and the response to price. Each game then gets the prices that
    earn most over that posterior, within the policy's constraints.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        The season that is on sale.
    sales : str or path
        This season's transactions: a file, or a folder or zip as `fit` reads it.
    policy : str, path, dict or Policy, default "repricing"
        The constraints on new prices, and how cautious to be.
    as_of : str, date, datetime or float, optional
        Use only the sales before this time, or before this day of the sale. By default it is now
        just after the last sale.
    opens : str, date or datetime, optional
        The time of day 0. By default the sale opened with its first single-game purchase.
    list_prices : path or DataFrame, optional
        The prices with which the sale opened, from which the policy's bounds are measured. By
        default they are the scenario's.
    prices : path or DataFrame, optional
        The prices on sale now. By default they are the ones last paid.
    settings : path or dict, optional
        The fit.toml that says how to read the sales, if it is not beside them.
    runs : int, default 200
        How often the rest of the sale is simulated for the intervals.
    seed : int, default 0
        The seed of those simulations. The new prices do not depend on it.
    trust_fit : bool, default False
        Whether a cautious policy, such as "repricing", changes prices even on an unsound fit.
    out : str or path, optional
        A folder in which to save the price list and the report.
    progress : callable, optional
        A function of a task's name, the steps done and the steps in all.

    Returns
    -------
    Forecast
        Each game's forecast, the new prices, and what they gain.

    References
    ----------
    Xu, Fader and Veeraraghavan (2019), "Designing and Evaluating Dynamic Pricing Policies for
    Major League Baseball Tickets", Manufacturing & Service Operations Management 21(1).

    Examples
    --------
    >>> import simstadium as ss
    >>> _ = ss.simulate_exports("college-football", "sales")
    >>> result = ss.forecast("college-football", "sales", as_of=10, runs=10)
    >>> bool(result.gain > 0), list(result.changes.columns[-3:])
    (True, ['price_now', 'new_price', 'change'])
    """
    check_count("runs", runs, 2, MOST_RUNS)
    check_seed(seed)
    market, exports = market_of(scenario), open_sales(sales, settings)
    market, opening = opened_at(market, list_prices)
    if out is not None:
        check_folder(out)
        if Path(out).resolve() == Path(sales).resolve():
            raise InputError(f"{out}: this folder holds the sales. Give another for the results.")
        inputs: list[Any] = [place.path for places in exports.places.values() for place in places]
        inputs += [each for each in (list_prices, prices) if isinstance(each, str | Path)]
        for name in _FILES:
            check_file(Path(out, name), inputs)
    progress("Reading", 0, 1)
    reading = read_sale(exports, market, opening, as_of, opens)
    progress("Reading", 1, 1)
    sale = reading.sale if prices is None else _with_prices(reading, opening, prices)
    repricer = Repricer(reading.market, trusting(policy, trust_fit), opening)
    progress("Re-pricing", 0, 1)
    belief = update(repricer.model, repricer.prior, sale)
    advice = repricer.advise(sale, belief)
    progress("Re-pricing", 1, 1)

    model, now = repricer.model, sale.price_lists[-1]
    games, pace, totals = _outlook(repricer, reading, sale, advice, opening, runs, seed, progress)
    plans = opening[market.catalog.plans]
    table = price_table(market, advised := np.vstack([advice.prices, plans]))
    by_seat = {
        name: np.vstack([values, 0 * plans]).T.ravel()
        for name, values in _seat_outlook(model, sale, advice).items()
    }
    result = Forecast(
        ForecastTables(
            origin=origin_of(market.scenario, runs, seed),
            results=games,
            day=float(round(sale.now, 4)),
            opens=None if reading.opens is None else str(reading.opens),
            policy=repricer.policy.name,
            totals=totals,
            prices=full_price_table(market, advised),
            changes=_changes(market, table, price_table(market, np.vstack([now, plans]))),
            bid_prices=_single_games(market, table.assign(**by_seat)),
            segments=_segments(model, advice),
            pace=pace,
            notes=[
                *_notes(sale, advice),
                *_approximations(market),
                *repricer.notes,
                *positive_coefficient_caveats(market.scenario),
                *reading.notes,
            ],
        )
    )
    if out is not None:
        result.save(out)
    return result


def _with_prices(reading: Reading, opening: np.ndarray, prices: TableLike) -> SaleSoFar:
    """Put stated prices in force from now on. Those that the list omits stay as last paid."""
    sale, catalog = reading.sale, reading.market.catalog
    paid = np.vstack([sale.price_lists[-1], opening[catalog.plans]])
    given = read_prices(replace(reading.market, prices=paid), prices)
    if given.ndim == 3:
        reading.notes.append(
            "Only the list prices of the prices now on sale were used. Each price type keeps the "
            "terms on which the sale opened."
        )
    stated = catalog.by_type(given)[:1, catalog.games]
    return sale._replace(
        price_days=np.append(sale.price_days, sale.now),
        price_lists=np.vstack([sale.price_lists, stated]),
    )


def _outlook(
    repricer: Repricer,
    reading: Reading,
    sale: SaleSoFar,
    advice: Advice,
    opening: np.ndarray,
    runs: int,
    seed: int,
    progress: Progress,
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, float]]:
    """Return the table of games, the pace curves and the totals."""
    model, belief, scenario = repricer.model, advice.belief, reading.market.scenario
    normals = even_normals(_DRAWS, model.parameters)
    draws = np.vstack([belief.mean, belief.draws(normals)])
    priors = np.vstack([repricer.prior.mean, repricer.prior.draws(normals)])
    ends = np.array([model.last_day(game) for game in range(model.shape[0])])
    days = np.linspace(sale.now, np.maximum(ends, sale.now), _PACE_DAYS).T
    simulated = belief.draws(even_normals(runs, model.parameters))
    endings = simulate_rest(model, sale, simulated, days, seed, progress)

    rows, curves, revenues = [], [], np.zeros((2, len(draws)))
    for game, own in enumerate(scenario.games):
        lines = reading.lines[reading.lines["game"] == game]
        lists = np.array([sale.price_lists[-1, game], advice.prices[game]])
        sold, paid = np.zeros((2, 2, len(draws), model.shape[1]))
        if rest := model.rest(game, sale.now, FINE_STEPS):
            own_draws = draws[:, model.places[game]]
            sold, paid = model.sell_at(game, rest, sale.left[game], lists, own_draws)
        revenues += (takings := (sold * paid).sum(axis=2))

        past = np.linspace(0, min(sale.now, ends[game]), _PACE_DAYS)
        usual = lines[lines["is_demand"]]  # The pace has only what the scenario expects.
        so_far = np.append(0, usual["tickets"].cumsum())[np.searchsorted(usual["day"], past)]
        so_far[-1] = usual["tickets"].sum()
        line = np.append(past, days[game]) if rest else past
        expected = _expected_band(model, game, reading, opening[game], priors, line)
        curve = pd.DataFrame({"game": own.name, "day": line, **_with_ends("expected", *expected)})
        curve["sold"] = pd.Series(so_far, dtype=float)
        paths = endings.paths[:, game]
        ahead = expected_paths(
            model, game, sale.now, sale.left[game], lists[0], draws[:1], days[game]
        )
        band = _with_ends("forecast", ahead[0], *np.quantile(paths, ENDS, axis=0))
        curves.append(
            curve.join(pd.DataFrame(band, _PACE_DAYS + np.arange(_PACE_DAYS)) + so_far[-1])
        )

        gains = takings[1, 1:] - takings[0, 1:]
        rows.append(
            {
                "name": own.name,
                "date": own.date and str(own.date),
                "is_open": bool(sale.now < model.ends[game] and rest is not None),
                "sold": int(lines["tickets"].sum()),
                "sold_to_groups": int(lines["tickets"].sum() - so_far[-1]),
                "revenue_so_far": float(lines["tickets"] @ lines["price"]),
                "season_seats": int(reading.season_seats[game].sum()),
                "seats_left": int(sale.left[game].sum()),
                **_with_ends("expected_sold", *expected[:, _PACE_DAYS - 1]),
                "appeal_change": belief.mean[game],
                **_with_ends("tickets_to_come", sold[0, 0].sum(), *np.quantile(paths[:, -1], ENDS)),
                **_with_ends(
                    "revenue_to_come", takings[0, 0], *np.quantile(endings.revenues[:, game], ENDS)
                ),
                "sell_out_chance": endings.sells_out[:, game].mean(),
                "tickets_added": (sold[1, 1:] - sold[0, 1:]).sum(axis=1).mean(),
                **_with_ends("revenue_added", gains.mean(), *np.quantile(gains, ENDS)),
            }
        )
    added, base = revenues[1, 1:] - revenues[0, 1:], np.maximum(revenues[0, 1:], 1e-9)
    totals = {
        **_with_ends(
            "revenue_to_come", revenues[0, 0], *np.quantile(endings.revenues.sum(axis=1), ENDS)
        ),
        **_with_ends("gain", added.mean() / base.mean(), *np.quantile(added / base, ENDS)),
        "revenue_added": added.mean(),
    }
    totals = {name: float(value) for name, value in totals.items()}
    return pd.DataFrame(rows), pd.concat(curves, ignore_index=True), totals


def _with_ends(name: str, value: Any, low: Any, high: Any) -> dict[str, Any]:
    """Name a figure and its interval, which is widened to hold it."""
    return {
        name: value,
        f"{name}_low": np.minimum(low, value),
        f"{name}_high": np.maximum(high, value),
    }


def _expected_band(
    model: DemandModel,
    game: int,
    reading: Reading,
    prices: np.ndarray,
    draws: np.ndarray,
    days: np.ndarray,
) -> np.ndarray:
    """Return the tickets that the scenario expected by each day, and the ends of their band."""
    lines = reading.lines[(reading.lines["game"] == game) & reading.lines["is_demand"]]
    seats = reading.sale.left[game].copy()
    np.add.at(seats, lines["seat"].to_numpy(int), lines["tickets"].to_numpy(float))
    paths = expected_paths(model, game, 0.0, seats, prices, draws, days)
    # Chance adds to the spread, though not once the seats run out.
    variance = model.games[game].dispersion[-1] * paths[0] * (1 - paths[0] / max(seats.sum(), 1))
    low, high = np.hypot(
        np.quantile(paths[1:], ENDS, axis=0) - paths[0], 1.96 * variance.clip(0) ** 0.5
    )
    return np.array([paths[0], paths[0] - low, paths[0] + high]).clip(0, seats.sum())


def _seat_outlook(model: DemandModel, sale: SaleSoFar, advice: Advice) -> dict[str, np.ndarray]:
    """Return each seat category's bid price, its seats left, and its tickets to come.

    The bid price is what one more usual party's seats would earn at the new prices, for each seat.
    """
    to_come = np.zeros(model.shape)
    found, normals = np.zeros(model.shape), even_normals(_BID_DRAWS, model.places.shape[1])
    for game in range(model.shape[0]):
        if rest := model.rest(game, sale.now, FINE_STEPS):
            seats = np.ceil(model.games[game].dispersion[-1] - 1e-9)
            left = sale.left[game] + seats * np.eye(model.shape[1] + 1, model.shape[1], -1)
            draws = advice.belief.draws(normals, model.places[game])
            sold, paid = model.sell_at(game, rest, left, advice.prices[game], draws)
            revenue = (sold * paid).sum(axis=2).mean(axis=1)
            found[game] = (revenue[1:] - revenue[0]) / seats
            centre = advice.belief.mean[None, model.places[game]]
            to_come[game] = model.sell(game, rest, left[0], sale.price_lists[-1, game], centre)[
                0, 0
            ]
    return {"bid_price": found, "seats_left": sale.left, "tickets_to_come": to_come}


def _single_games(market: Market, table: pd.DataFrame) -> pd.DataFrame:
    """Return a price table's rows for the games, in the order of the schedule."""
    order = pd.Index(market.scenario.game_names).get_indexer(pd.Index(table["game"]))
    return table.iloc[order.argsort(kind="stable")[(order < 0).sum() :]].reset_index(drop=True)


def _changes(market: Market, new: pd.DataFrame, now: pd.DataFrame) -> pd.DataFrame:
    table = _single_games(market, new.assign(price_now=now["price"], new_price=new["price"]))
    keys = ["game", "price_point"]
    is_split = (table.groupby(keys)[["price_now", "new_price"]].nunique() > 1).any(axis=None)
    keys += ["seat_category"] * bool(is_split)
    table = table.drop_duplicates(keys)[[*keys, "price_now", "new_price"]]
    table = table[table["new_price"] != table["price_now"]].reset_index(drop=True)
    return table.assign(
        change=table["new_price"] / table["price_now"].where(table["price_now"] > 0) - 1
    )


def _segments(model: DemandModel, advice: Advice) -> pd.DataFrame:
    mean = advice.belief.mean[model.size_places]
    margin = 1.96 * advice.belief.covariance.diagonal()[model.size_places] ** 0.5
    sizes = model.sizes * np.exp([mean, mean - margin, mean + margin])
    names = [model.market.scenario.segments[number].name for number in model.segments]
    return pd.DataFrame(
        {"segment": names, "expected_size": model.sizes, **_with_ends("size", *sizes)}
    )


def _approximations(market: Market) -> Iterator[str]:
    scenario = market.scenario
    if scenario.price_types:
        yield "Prices are list prices. Each price type follows them by its terms."
    if scenario.plans:
        yield "Plans are taken to be off sale, so a game's new price moves no plan's sales."
    if any(segment.channel == VISIT for segment in scenario.segments):
        yield (
            "The booking curve and the nest are taken as the scenario has them. Doubt about the "
            "nest counts as doubt about the whole response to price, and doubt about how early "
            "fans book is not in the intervals."
        )


def _notes(sale: SaleSoFar, advice: Advice) -> Iterator[str]:
    if not len(sale.purchases.day):
        yield "No single game has sold yet, so this is the pre-season forecast."
    if not any(advice.rests):
        yield (
            f"By day {sale.now:,.0f} the scenario has nobody left to come, so the sale is over. To "
            "look back at an earlier day, give --as-of."
        )
    if advice.belief.misfit > _NOTABLE_MISFIT:
        yield (
            f"Sales have strayed from the scenario's timing {advice.belief.misfit**0.5:.1f} times "
            "as far as chance would take them. The intervals allow for that, but check the "
            "segments' windows and arrivals, and the day on which the sale opened."
        )
