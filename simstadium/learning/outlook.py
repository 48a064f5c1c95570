"""The rest of a sale in the evaluator, under what the sale has taught."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simstadium.evaluation import DEFAULT_SEED, Evaluator
from simstadium.evaluation.cohorts import draw_cohorts
from simstadium.learning.evidence import Evidence
from simstadium.learning.pace import INSTANT, Pace, end_of_sale, pace_of
from simstadium.learning.updating import Lesson, update
from simstadium.scenario import Market
from simstadium.scenario.belief import Belief
from simstadium.scenario.forecasting import Forecasting, PickUp
from simstadium.scenario.sale_state import SaleSoFar, SaleState
from simstadium.scenario.shifts import RESPONSE, resized

Z_95 = 1.959964

_MULTIPLES = np.array([0, 0.25, 0.5, 0.75, 1, 1.4, 2.2, 5])
_MOST_LEANING = 1.5  # In the log of a game's demand.


def evaluators_from(
    state: SaleState,
    market: Market,
    shifted: Iterable[Market],
    until: float = math.inf,
    is_thin: bool = True,
) -> list[Evaluator]:
    """Build an evaluator of the rest of the sale for each `shifted` market, on one sample."""
    until = max(min(until, end_of_sale(market)), state.day + INSTANT)
    cohorts = draw_cohorts(state.remaining(market), DEFAULT_SEED, is_thin, (state.day, until))
    found = []
    for each in shifted:
        factors = _sizes(each) / np.maximum(_sizes(market), 1)
        own = cohorts._replace(turnout=cohorts.turnout * factors[cohorts.segment])
        found.append(Evaluator(each, DEFAULT_SEED, own, state=state, until=until))
    return found


def _sizes(market: Market) -> np.ndarray:
    return np.array([segment.size for segment in market.scenario.segments])


class SalesByDemand:
    """Each game's tickets to come, if its demand were some multiple of a market's."""

    def __init__(self, market: Market, state: SaleState) -> None:
        segments, games = len(market.distributions), market.catalog.games
        markets = (resized(market, np.full(segments, factor)) for factor in _MULTIPLES[1:])
        flows = [each.flow(state.prices) for each in evaluators_from(state, market, markets)]
        self._tickets = np.pad(
            [flow.tickets[games].sum(axis=1) for flow in flows], ((1, 0), (0, 0))
        )

    def of_game(self, game: int, multiples: np.ndarray) -> np.ndarray:
        return np.interp(multiples, _MULTIPLES, self._tickets[:, game])

    def at(self, multiples: np.ndarray | float) -> np.ndarray:
        """Return each game's tickets at its own multiple."""
        own = np.broadcast_to(multiples, self._tickets.shape[1])
        return np.array([self.of_game(game, multiple) for game, multiple in enumerate(own)])


class Outlook(NamedTuple):
    """What to expect of the rest of a sale."""

    lesson: Lesson  # Its belief `ahead` leans on pick-up, and is widened, as the back-test found.
    pick_up: np.ndarray | None  # [game]: the tickets that pick-up alone expects

    def deviations(self) -> np.ndarray:
        """Return the standard deviation of the log of each game's demand to come."""
        return deviations(self.lesson.ahead, self.lesson.to_levels)


def deviations(belief: Belief, to_levels: np.ndarray) -> np.ndarray:
    return np.sqrt(((to_levels @ belief.covariance) * to_levels).sum(axis=1).clip(0))


def outlook_of(
    prior: Belief, sale: SaleSoFar, learned: Forecasting | None, start: np.ndarray | None = None
) -> Outlook:
    """Update the belief in a market without plans, with what past seasons have `learned`."""
    learned, pace = learned or Forecasting(), pace_of(prior.market)
    state = sale.state(prior.market)
    lesson = update(prior, Evidence(pace, sale), learned.drift, start)
    mean, picked = lesson.ahead.mean, None
    if (pick_up := learned.pick_up) is not None:
        picked = picked_up(pick_up, pace, state)
        if (pick_up.by_game or pick_up.in_total) and pace.to_come(state.day).any():
            (evaluator,) = evaluators_from(state, prior.market, [lesson.ahead.centre])
            flow = evaluator.flow(state.prices)
            ours = flow.tickets[: len(picked)].sum(axis=1)
            by_game, both = (
                np.log((leaning(ours, picked, pick_up.by_game, weight) + 1) / (ours + 1))
                for weight in (0.0, pick_up.in_total)
            )
            # Last season's games may have been alike. Clear evidence about one game still counts.
            most = learned.widening * deviations(lesson.ahead, lesson.to_levels)
            logs = both - by_game + by_game.clip(-most, most)
            mean = mean + lesson.to_shifts @ logs.clip(-_MOST_LEANING, _MOST_LEANING)
    scales = np.full(len(mean), learned.widening)
    scales[RESPONSE] = 1
    ahead = prior.updated(mean, lesson.ahead.covariance * np.outer(scales, scales))
    return Outlook(lesson._replace(ahead=ahead), picked)


def picked_up(pick_up: PickUp, pace: Pace, state: SaleState) -> np.ndarray:
    """Return what last season's games sold with as many days to go, as far as seats are left."""
    to_go = (pace.last_days - state.day).clip(0)
    return np.minimum(np.interp(to_go, pick_up.days, pick_up.tickets), state.left.sum(axis=1))


def leaning(ours: np.ndarray, picked: np.ndarray, by_game: float, in_total: float) -> np.ndarray:
    """Move forecasts towards pick-up's, in how they are shared among games and in their sum."""
    if not (ours.sum() > 0 and picked.sum() > 0):
        return ours
    shares = (1 - by_game) * ours / ours.sum() + by_game * picked / picked.sum()
    return shares * ours.sum() ** (1 - in_total) * picked.sum() ** in_total
