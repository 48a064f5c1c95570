"""What a sale would teach, found before it happens.

This is preposterior analysis (Raiffa and Schlaifer, 1961), by rehearsal: sell the rest of the sale
in markets drawn from the belief, and update the belief on each as if it were the real one.
"""

import numpy as np

from simstadium.evaluation.uncertainty import even_normals
from simstadium.learning.evidence import Evidence
from simstadium.learning.outlook import evaluators_from
from simstadium.learning.pace import INSTANT, Pace
from simstadium.learning.updating import update
from simstadium.scenario import Market
from simstadium.scenario.belief import Belief
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.forecasting import Drift
from simstadium.scenario.sale_state import Purchases, SaleSoFar

_STEPS = 100  # Of the rest of a sale.


class Foresight:
    """A sale that has gone `so_far`, with the `prior` from before it and the belief `now`."""

    def __init__(self, prior: Belief, pace: Pace, so_far: SaleSoFar) -> None:
        learned = pace.market.scenario.forecasting
        self._prior, self._pace, self._so_far = prior, pace, so_far
        self._drift = learned.drift if learned else Drift()
        self.lesson = update(prior, Evidence(pace, so_far), self._drift)
        self.now = self.lesson.lasting if len(so_far.purchases.day) else prior

    def after(self, calendar: Calendar, draws: int) -> Belief:
        """Return the belief to expect once the sale has ended under a calendar of list prices.

        Its mean is today's, since news may go either way. Its covariance is the mean over the
        draws, or that of the belief's centre if there is only one.
        """
        now, covariances = self.now, []
        normals = even_normals(draws, len(now.mean)) if draws > 1 else np.zeros((1, len(now.mean)))
        for truth in now.drawn_shifts(normals):
            sale = self._played(now.shifts.applied(truth), calendar)
            evidence = Evidence(self._pace, sale, [d for d in calendar.days if d > 0])
            # Whole orders miss their expectation a little, which must not pass for a misfit.
            is_new = evidence.edges[:-1] >= self._so_far.last_seen
            if evidence.is_seen.any():
                expected = evidence.expected(now.shifts, truth).orders.sum(axis=2)
                evidence.orders[:, is_new] = expected[:, is_new]
            covariances.append(update(self._prior, evidence, self._drift, truth).lasting.covariance)
        return now.updated(now.mean, np.mean(covariances, axis=0))

    def _played(self, truth: Market, calendar: Calendar) -> SaleSoFar:
        """Return the whole sale, with the purchases that are expected in the rest of it."""
        pace, so_far, games = self._pace, self._so_far, truth.catalog.games
        state, end = so_far.state(pace.market), float(pace.last_days.max())
        # Seats that run out teach too, so the day on which they do must be about right.
        days = np.union1d(calendar.days, np.linspace(state.day, end, _STEPS, endpoint=False))
        steps = Calendar(days.tolist(), [calendar.on(day) for day in days])
        (evaluator,) = evaluators_from(state, pace.market, [truth])
        sold = np.array([flow.sold[:, games] for flow in evaluator.flows(steps)])
        parties = pace.tickets.sum(axis=(0, 2)) / (pace.chances.sum(axis=0) + 1e-300)
        orders = np.einsum("dsgc,s->dgc", sold, 1 / np.maximum(parties, 1))
        tickets = sold.sum(axis=1)
        new = _purchases(pace, np.append(days.clip(state.day), end), orders, tickets)
        is_ahead = np.asarray(calendar.days) >= state.day
        return so_far._replace(
            now=end,
            left=(so_far.left - tickets.sum(axis=0)).clip(0),
            purchases=Purchases(*map(np.concatenate, zip(so_far.purchases, new, strict=True))),
            price_days=np.append(so_far.price_days, np.asarray(calendar.days)[is_ahead]),
            price_lists=np.vstack([so_far.price_lists, np.array(calendar.lists)[is_ahead, games]]),
            seen=(so_far.seen[0], np.inf),
            tickets_by_type=None,
        )


def _purchases(pace: Pace, edges: np.ndarray, orders: np.ndarray, tickets: np.ndarray) -> Purchases:
    """Turn expected orders by step, game and seat category into whole ones, in order of time."""
    # Rounding the running total keeps the many cells that expect under half an order.
    rng = np.random.default_rng(0)
    totals = (orders.cumsum(axis=0) + rng.random(orders.shape[1:])) // 1
    counts = np.diff(totals, axis=0, prepend=0).astype(int)
    step, game, seat = np.repeat(np.nonzero(counts), counts[counts > 0], axis=1)
    lengths = np.minimum(edges[step + 1], pace.last_days[game] - INSTANT) - edges[step]
    day = edges[step] + lengths.clip(0) * rng.random(len(step))
    party = tickets.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    order = day.argsort(kind="stable")
    found = day, game, seat, party[game, seat], np.zeros(len(day))
    return Purchases(*(each[order] for each in found))
