"""How a sale may end: its rest, simulated under draws of demand, and its pace curves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import inv_boxcox

from simstadium.forecasting.demand import DemandModel
from simstadium.forecasting.evidence import SaleSoFar
from simstadium.numerics.threads import in_threads
from simstadium.progress import Progress
from simstadium.runs.replications import LEAST_THREADED
from simstadium.scenario import Market
from simstadium.scenario.market import Curve, Curves
from simstadium.scenario.population import Applicants, draw_population
from simstadium.simulation import run_season

FINE_STEPS = 48
ENDS = (0.025, 0.975)

_ODD_SEATS = 0.005  # With no more of its seats unsold, a game counts as sold out.


class Endings(NamedTuple):
    """The simulated rests of a sale at unchanged prices."""

    paths: np.ndarray  # [run, game, day]: the tickets sold from now until each day
    revenues: np.ndarray  # [run, game]
    sells_out: np.ndarray  # [run, game]


def simulate_rest(
    model: DemandModel,
    sale: SaleSoFar,
    draws: np.ndarray,
    days: np.ndarray,
    seed: int,
    progress: Progress,
) -> Endings:
    """Simulate the customers still to come once for each draw. `days` are by game, from now on."""
    games, prices = model.shape[0], sale.price_lists[-1]
    paths, revenues = np.zeros((len(draws), *days.shape)), np.zeros((len(draws), games))
    sells_out = np.zeros(revenues.shape, bool)
    catalog, curve = model.market.catalog, model.market.curves.game
    listed, plans = curve.felt(model.market.prices[:games]), model.market.prices[games:]
    change = curve.felt(prices) - listed
    paid = catalog.by_type(np.vstack([prices, plans]))[:, :games]
    spans = np.maximum(days[:, -1] - sale.now, 1e-12) / (days.shape[1] - 1)

    def simulate(run: int) -> None:
        draw = draws[run]
        market = _drawn_market(model, sale.left, draw)
        people = draw_population(market, seed, run)
        has_come = (people.time < sale.now) & ~people.is_late
        people = people._replace(
            # One who points to themselves as a holder never comes.
            if_lapsed=np.where(has_come, np.arange(len(has_come)), people.if_lapsed),
            visits=people.visits[people.game_time.ravel()[people.visits] >= sale.now],
        )
        felt = listed + np.exp(draw[games]) * change
        as_if = np.vstack([_price_felt_as(market.curves.game, felt), plans])
        season = run_season(market, as_if, people, "compiled")
        customer, game = np.nonzero(season.choice >= 0)
        limits = market.utilities.party_limit[people.segment[customer], game]
        step = np.ceil((season.days(customer, game) - sale.now) / spans[game])
        place = game, step.clip(1, days.shape[1] - 1).astype(int)
        np.add.at(paths[run], place, np.minimum(people.party[customer], limits))
        revenues[run] = (season.tickets_by_type[:, :games] * paid).sum(axis=(0, 2))
        unsold = (market.capacity - season.occupied)[:games].sum(axis=1)
        is_full = unsold <= _ODD_SEATS * model.market.capacity[:games].sum(axis=1)
        sells_out[run] = is_full | ~np.isnan(season.sold_out_day[:games]).any(axis=1)

    threads = None if model.market.scenario.customers >= LEAST_THREADED else 1
    progress("Simulating the rest of the sale", 0, len(draws))
    for done, _ in enumerate(in_threads(simulate, range(len(draws)), threads), 1):
        progress("Simulating the rest of the sale", done, len(draws))
    return Endings(paths.cumsum(axis=2), revenues, sells_out)


def _price_felt_as(curve: Curve, felt: np.ndarray) -> np.ndarray:
    if curve.power == 1:
        return felt - curve.offset
    return curve.at * np.nan_to_num(inv_boxcox((felt - curve.offset) / curve.at - 1, curve.power))


def expected_paths(
    model: DemandModel,
    game: int,
    now: float,
    left: np.ndarray,
    prices: np.ndarray,
    draws: np.ndarray,
    days: np.ndarray,
) -> np.ndarray:
    """Return the expected tickets from `now` until each of the `days`, for each draw."""
    if (rest := model.rest(game, now, FINE_STEPS)) is None:
        return np.zeros((len(draws), len(days)))
    paths = np.empty((len(draws), FINE_STEPS))
    model.sell(game, rest, left, prices, draws[:, model.places[game]], paths)
    # Within a step, sales follow the arrivals and not the calendar.
    arrived = model.arrived(game, np.maximum(days, now)) - model.arrived(game, np.array([now]))
    steps = np.append(0, rest.arrivals @ model.rates[game]).cumsum()
    return np.array([np.interp(arrived @ model.rates[game], steps, [0, *path]) for path in paths])


def _drawn_market(model: DemandModel, left: np.ndarray, draw: np.ndarray) -> Market:
    """Return the market with these parameters, these seats, and no season customers."""
    market, games = model.market, model.shape[0]
    sizes = np.zeros(len(market.distributions), int)
    sizes[model.segments] = (model.sizes * np.exp(draw[model.size_places].clip(max=2))).round()
    segments = [
        segment.model_copy(update={"size": int(size), "lapsed": None, "holders": None})
        for segment, size in zip(market.scenario.segments, sizes, strict=True)
    ]
    distributions = list(market.distributions)
    for number, size in enumerate(sizes):
        if (listed := distributions[number].listed) is not None:
            places = np.linspace(0, len(listed.days), size, endpoint=False).astype(int)
            resized = Applicants(listed.days[places], listed.parties[places])
            distributions[number] = distributions[number]._replace(listed=resized)
    # Discounts are taken off prices, and not off felt prices, so they need the curve.
    curve = market.curves.game if len(market.catalog.mixes) > 1 else Curve()
    return replace(
        market,
        scenario=market.scenario.model_copy(update={"segments": segments}),
        capacity=np.vstack([left, 0 * market.capacity[games:]]),
        utilities=market.utilities._replace(
            base_utility=market.utilities.base_utility + utility_shifts(model, draw)
        ),
        distributions=distributions,
        closes=np.append(model.ends, market.closes[games:]),
        curves=Curves(curve, Curve()),
    )


def utility_shifts(model: DemandModel, draw: np.ndarray) -> np.ndarray:
    """Return what a draw adds to the base utilities, by product and seat category."""
    shifts = np.add.outer(draw[: model.shape[0]], draw[model.seat_places])
    return np.vstack([shifts, 0 * model.market.prices[len(shifts) :]])
