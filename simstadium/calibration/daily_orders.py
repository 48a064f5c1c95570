"""The second stage of the game-by-game fit: how many bought on each day.

Fans come as a Poisson process along their kind's booking curve. Each buys with a probability whose
log odds are the game's appeal plus the nest times the inclusive value of the seats on offer. The
appeal is set so that each game sells what it did, so the nest shows only where prices moved, or
seats ran out, within a sale.

Other things move daily orders too, and scale them in a Poisson regression: a level of demand that
drifts by date, since offices raise prices when it is high, and games that sell earlier or later
than others. In the log odds, their priors would favour whichever nest makes them smallest.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.special import expit, logsumexp

from simstadium.calibration.booking_curves import BookingCurves
from simstadium.calibration.seat_choice import MASSES
from simstadium.calibration.visit_replay import VisitReplay
from simstadium.scenario.priors import Normal

# The assumed priors of two deviations of log orders, as logs: of a day's drift in demand, and of a
# game's own tilt for each e-fold of the days to go. The data weigh five values of each.
_DRIFT, _TILT = Normal(np.log(0.015), 0.8), Normal(np.log(0.03), 1.0)
_STEPS = np.linspace(-2, 2, 5)

_GAME, _DAY = 1.0, 0.4  # Prior deviations of log orders.
_DAYS_TO_GO = np.array([*range(15), 17, 19, 22, 25, 29, 35, 43, 50, 57, 70, 90, 120, 160])
_DAYS_ON_SALE = np.array([0, 1, 2, 3, 4, 5, 7, 9, 11, 14, 17, 21])
_STAGES = np.array([0, 1, 3, 7, 14, 21, 28, 42, 56, 84])  # Of the days to go.
_KNOT = 7  # Days between the knots of the drift.
_MOST_WHO_BUY, _NEARLY_ALL = 0.8, 0.97  # At a kind's busiest game, and at any.
_LIKE_OTHER_GAMES, _LIKE_OTHER_KINDS = 2.0, 10.0  # The weights of priors, in orders.
_MOST_STEPS, _LONGEST_STEP, _CLOSE = 30, 1.5, 0.5


class Buying(NamedTuple):
    """Who buys, under one nest and one size of the market."""

    nest: float
    visitors: np.ndarray  # [kind]: the parties who come for each game
    inclusive: np.ndarray  # [situation, node]
    appeal: np.ndarray  # [kind, game]
    met: np.ndarray  # [situation]: the parties who come while it lasts
    chances: np.ndarray  # [situation, node]: that one of them buys

    @property
    def buyers(self) -> np.ndarray:
        """The share of each situation's buyers who have each taste."""
        weights = MASSES * (self.chances + 1e-200)
        return weights / weights.sum(axis=1, keepdims=True)

    def change(self, by_odds: np.ndarray | float) -> np.ndarray:
        """Differentiate each situation's chance of a purchase, given how the log odds change."""
        return (self.chances * (1 - self.chances) * by_odds) @ MASSES


class DailyOrders:
    def __init__(self, replay: VisitReplay) -> None:
        self.replay, spells, games = replay, replay.spells, replay.games
        self._situation, self._count = spells["situation"].to_numpy(), spells["count"].to_numpy()
        self._exposure, day = spells["exposure"].to_numpy(), spells["day"].to_numpy()
        game, self._kind, self._class = replay.situations.to_numpy().T
        self._own_game = self._kind * len(games) + game  # These three are by situation.
        game, kind, party_class = replay.situations.to_numpy()[self._situation].T
        self.curves = BookingCurves(replay, game, kind)
        self.class_shares = replay.kinds.classes["orders"].to_numpy()
        self._shape = len(replay.kinds.names), len(games)
        self.bought = self._by_game(self._by_situation(self._count))
        self._game_day = pd.factorize(game + len(games) * day)[0]

        to_go = games["closes"].to_numpy()[game] - 1 - day
        on_sale = day - games["opens"].to_numpy()[game]
        early = np.log1p(to_go) - np.average(np.log1p(to_go), weights=self._count + 1e-9)
        length = np.log(games["closes"] - games["opens"]).to_numpy()
        length, stages = length - length.mean(), np.searchsorted(_STAGES, to_go, "right") - 1
        spans = kind * len(_DAYS_TO_GO) + np.searchsorted(_DAYS_TO_GO, to_go, "right") - 1
        fixed = [
            (_indicators(self._own_game[self._situation]), _GAME),
            (_indicators(party_class), _DAY),
            (_indicators(spans), _DAY),
            (_indicators(np.searchsorted(_DAYS_ON_SALE, on_sale, "right")), _DAY),
            # A short sale has another shape than a long one.
            *((_indicators(stages, each[game]), _DAY) for each in (length, length**2)),
        ]
        tilts = _indicators(game, early)
        drift, self._walk = _drift(games["year"].to_numpy()[game], day)
        self._design = sparse.hstack([*(part for part, _ in fixed), tilts, drift], "csr")
        self._fixed = np.concatenate([np.full(part.shape[1], sd**-2.0) for part, sd in fixed])
        self._tilts = tilts.shape[1]
        # Each regression starts from the one before.
        self._effects, self._dispersion = np.zeros(self._design.shape[1]), 1.0
        self._scales = float(np.exp(_DRIFT.mean)), float(np.exp(_TILT.mean))

    def visitors(self, buying_share: float) -> np.ndarray:
        """Return the parties of each kind who come for a game, if this share of them buy."""
        seen = self._seen()
        mean = self.bought.sum(axis=1) / seen.sum(axis=1)
        # Chance alone makes the busiest of many small games look busier than it is.
        busiest = ((self.bought - 2 * np.sqrt(self.bought)) / seen).max(axis=1)
        return np.ceil(np.maximum(mean / buying_share, busiest / _MOST_WHO_BUY)).clip(1)

    def buying(self, inclusive: np.ndarray, nest: float, visitors: np.ndarray) -> Buying:
        """Find the appeal at which each kind buys what it did at each game, by Newton's method."""
        met = self._by_situation(self._exposure * self.curves.rates)
        met *= visitors[self._kind] * self.class_shares[self._class]
        wanted = np.minimum(self._smoothed(), _NEARLY_ALL * self._by_game(met)) + 1e-9
        middle = self._by_game(met * inclusive[:, len(MASSES) // 2]) / (self._by_game(met) + 1e-9)
        appeal = -nest * middle
        for _ in range(_MOST_STEPS):
            chances = expit(appeal.ravel()[self._own_game, None] + nest * inclusive)
            found = Buying(nest, visitors, inclusive, appeal, met, chances)
            orders = self._by_game(met * (chances @ MASSES)) + 1e-9
            if np.abs(gaps := np.log(wanted / orders)).max() < 1e-3:
                break
            steps = gaps * orders / (self._by_game(met * found.change(1)) + 1e-9)
            appeal = appeal + steps.clip(-_LONGEST_STEP, _LONGEST_STEP)
        return found

    def refit_arrivals(self, buying: Buying) -> None:
        """Fit the booking curves and the classes' shares again, given who would have bought."""
        exposure = self._exposure * (buying.chances @ MASSES)[self._situation]
        party_class, kinds = self._class[self._situation], self.replay.kinds.classes["kind"]
        self.curves.fit(self._count, exposure * self.class_shares[party_class])
        could = np.bincount(party_class, exposure * self.curves.rates, len(kinds))
        shares = (np.bincount(party_class, self._count, len(kinds)) + 1e-3) / (could + 1e-3)
        self.class_shares = shares / np.bincount(kinds, shares)[kinds]

    def nest_likelihood(self, buying: Buying, nests: np.ndarray, bias: float) -> np.ndarray:
        """Return the log-likelihood of each of the `nests`, as a parabola around the present one.

        The other effects are integrated out by Laplace's approximation, and their scales by sums.
        Where there was a price test, all else is taken to show the nest with a normal `bias`.
        """
        chance, by_appeal = buying.chances @ MASSES + 1e-300, buying.change(1)
        by_nest = buying.change(buying.inclusive)
        offsetting = self._by_game(buying.met * by_nest) / (
            self._by_game(buying.met * by_appeal) + 1e-300
        )
        by_nest = (by_nest - offsetting.ravel()[self._own_game] * by_appeal) / chance
        rates = buying.visitors[self._kind] * self.class_shares[self._class] * chance
        means = self._regress(rates[self._situation] * self._exposure * self.curves.rates)
        design = sparse.hstack([self._design, by_nest[self._situation, None]], "csr")
        if self.replay.is_tested.any():
            information, gradient = self._with_test_apart(design, means, by_nest, bias)
        else:
            information, gradient = self._slopes(design, means)
        coupling, change, logs = information[:-1, -1], nests - buying.nest, {}
        for steps in product(_STEPS, repeat=2):
            drift, tilt = np.exp(
                [_DRIFT.mean + _DRIFT.sd * steps[0], _TILT.mean + _TILT.sd * steps[1]]
            )
            precision = self._precision(drift, tilt)
            root = cho_factor(information[:-1, :-1] + precision, check_finite=False)
            pull = gradient[:-1] - precision @ self._effects
            by_pull, by_coupling = cho_solve(root, np.column_stack([pull, coupling])).T
            volume = -len(self._walk) * np.log(drift) - self._tilts * np.log(tilt)
            logs[drift, tilt] = (
                (pull @ by_pull - self._effects @ precision @ self._effects) / 2
                + (volume - np.log(root[0].diagonal()).sum() - np.square(steps).sum() / 2)
                + change * (gradient[-1] - coupling @ by_pull)
                - change**2 * (information[-1, -1] - coupling @ by_coupling) / 2
            )
        self._scales = max(logs, key=lambda scales: logs[scales].max())
        return logsumexp(list(logs.values()), axis=0)

    def elasticities(self, buying: Buying, rises: np.ndarray) -> np.ndarray:
        """Return each kind's elasticity over the past sales, given how inclusive values rise."""
        change, orders = (
            self._by_game(buying.met * each).sum(axis=1)
            for each in (buying.change(buying.nest * rises), buying.chances @ MASSES)
        )
        return change / (orders + 1e-300)

    def _with_test_apart(
        self, design: sparse.csr_array, means: np.ndarray, by_nest: np.ndarray, bias: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the `_slopes` with the bias of all evidence but a test's integrated out."""
        replay, weights = self.replay, self._by_situation(means) + 1e-12
        game = replay.situations["game"].to_numpy()

        def within_games(values: np.ndarray) -> np.ndarray:
            usual = self._by_game(weights * values) / (self._by_game(weights) + 1e-300)
            return (values - usual.ravel()[self._own_game]) * replay.is_tested[game]

        # The test's part of what moves the orders is the part that goes with the list prices.
        levels = within_games(np.log(replay.list_prices.sum(axis=1) + 1e-9))
        slope = (weights * levels) @ by_nest / ((weights * levels) @ levels + 1e-300)
        others = (by_nest - slope * levels)[self._situation, None]
        information, gradient = self._slopes(sparse.hstack([design, others], "csr"), means)
        taken = information[:-1, -1] / (information[-1, -1] + bias**-2)
        return (
            information[:-1, :-1] - np.outer(taken, information[-1, :-1]),
            gradient[:-1] - taken * gradient[-1],
        )

    def _regress(self, expected: np.ndarray) -> np.ndarray:
        """Find the mode of the other effects by Fisher's scoring, and return the spells' means."""
        precision = self._precision(*self._scales)
        for _ in range(_MOST_STEPS):
            information, gradient = self._slopes(
                self._design, expected * np.exp(self._design @ self._effects)
            )
            gradient -= precision @ self._effects
            step = cho_solve(cho_factor(information + precision), gradient)
            self._effects += step / max(np.abs(self._design @ step).max() / _LONGEST_STEP, 1)
            if gradient @ step / 2 < _CLOSE:
                break
        means = expected * np.exp(self._design @ self._effects)
        # Pearson's measure of how far games' daily orders miss, beyond chance.
        seen, usual = (np.bincount(self._game_day, each) for each in (self._count, means))
        if (counts := usual > 2).sum() > 20:
            self._dispersion = max(float(np.mean((seen - usual)[counts] ** 2 / usual[counts])), 1)
        return means

    def _slopes(self, design: sparse.csr_array, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the information and the gradient of the quasi-likelihood."""
        information = (design.T @ (sparse.diags_array(means) @ design)).toarray()
        return information / self._dispersion, design.T @ (self._count - means) / self._dispersion

    def _precision(self, drift: float, tilt: float) -> np.ndarray:
        apart = np.diag(np.append(self._fixed, np.full(self._tilts, tilt**-2)))
        return block_diag(apart, self._walk / drift**2)

    def _smoothed(self) -> np.ndarray:
        """Return the orders by kind and game, with few of them drawn towards what is usual."""

        def drawn(orders: np.ndarray, usual: np.ndarray, weight: float) -> np.ndarray:
            return usual * (orders + weight) / (usual + weight)

        seen, totals = self._seen(), self.bought.sum(axis=1, keepdims=True)
        usual = totals * seen / seen.sum(axis=1, keepdims=True) + 1e-9
        games = drawn(self.bought.sum(axis=0), usual.sum(axis=0), _LIKE_OTHER_GAMES)
        smoothed = drawn(self.bought, usual * games / usual.sum(axis=0), _LIKE_OTHER_KINDS)
        return smoothed * totals / smoothed.sum(axis=1, keepdims=True)

    def _seen(self) -> np.ndarray:
        return np.maximum(self.curves.seen(self.replay.games["ends"].to_numpy()), 0.02)

    def _by_situation(self, by_spell: np.ndarray) -> np.ndarray:
        return np.bincount(self._situation, by_spell, len(self._kind))

    def _by_game(self, by_situation: np.ndarray) -> np.ndarray:
        return np.bincount(self._own_game, by_situation, np.prod(self._shape)).reshape(self._shape)


def _indicators(labels: np.ndarray, values: np.ndarray | None = None) -> sparse.csr_array:
    entries = np.ones(len(labels)) if values is None else values
    return sparse.csr_array((entries, (np.arange(len(labels)), labels)))


def _drift(year: np.ndarray, day: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the design of a level that is linear between knots, and a random walk's precision.

    The walk starts again each year, and its precision is for steps that deviate by 1 a day.
    """
    places, walks = np.zeros(len(day)), list[np.ndarray]()
    for own in (year == each for each in np.unique(year)):
        since = (day[own] - day[own].min()) / _KNOT
        places[own] = sum(map(len, walks)) + since
        steps = np.eye(count := int(since.max()) + 2) - np.eye(count, k=-1)
        walks.append(steps.T @ steps / _KNOT)
    before, part = np.divmod(places, 1)
    rows, knots = np.tile(np.arange(len(day)), 2), np.append(before, before + 1).astype(int)
    shape = len(day), sum(map(len, walks))
    return sparse.csr_array((np.append(1 - part, part), (rows, knots)), shape), block_diag(*walks)
