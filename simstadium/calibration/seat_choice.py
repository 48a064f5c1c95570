"""The first stage of the game-by-game fit: which seats those who bought chose.

It is a mixed logit over the seats on offer, given that one was bought. So it shows the price
coefficient divided by the nest, and nothing of how many stayed at home. Every seat category has an
effect of its own, and so has every zone for each kind of party. That leaves only real changes in a
zone's price, for the same people, to tell how they respond to it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from simstadium.calibration.posterior import BETWEEN_SEGMENTS, Parameters
from simstadium.calibration.visit_replay import VisitReplay
from simstadium.choice.grouped_logit import Mode
from simstadium.scenario.market import Curve
from simstadium.scenario.priors import Normal

NODES = np.linspace(-3.2, 3.2, 17)
"""The standard normal values over which tastes for price are summed."""

MASSES = softmax(-(NODES**2) / 2)

SPREAD = Normal(np.log(0.4), 0.5)
"""The assumed prior of the log of the deviation of log tastes for price."""

_SEAT, _ZONE = 3.0, 2.0  # Prior deviations: of a seat's effect, and of a kind's own for a zone.
_MOST_STEPS, _MOST_HALVINGS, _CLOSE = 40, 12, 0.05
_LONGEST_STEP = 0.7  # In a log coefficient.


class Shares(NamedTuple):
    """The choice among zones, by situation and taste."""

    inclusive: np.ndarray  # [situation, node]: the log of the sum of the weights of the seats
    zones: np.ndarray  # [situation, node, zone]
    within: np.ndarray  # [situation, seat]: its share of its zone
    slopes: np.ndarray  # [situation, node]: the utility that a unit of felt price takes away


class SeatChoice:
    """The likelihood of the seats chosen, under one price curve."""

    def __init__(self, replay: VisitReplay, curve: Curve, has_tastes: bool, prior: Normal) -> None:
        self.replay, self.curve, self.has_tastes = replay, curve, has_tastes
        situations, choices, zone = replay.situations, replay.choices, replay.zone
        self._kind, self._in_zone = situations["kind"].to_numpy(), np.eye(zone.max() + 1)[zone]
        self._situation, self._seat, self._count = choices.to_numpy().T
        self.bought = np.bincount(self._situation, self._count, len(situations))
        self._felt = curve.felt(replay.prices)
        # Effects are net of each class's usual price, which keeps them apart from the coefficient.
        weights = (self.bought + 1e-9)[:, None] * replay.open_zones + 1e-18
        party_class = situations["party_class"].to_numpy()
        self._anchors = _means(self._felt, weights, party_class)[party_class]
        self.anchors = _means(self._felt, weights, self._kind)  # [kind, zone]
        self.parameters = parameters = Parameters()
        kinds, zones = self.anchors.shape
        for seat in range(len(zone)):
            parameters.add(("seat", seat), Normal(-np.log(len(zone)), _SEAT))
        for place in np.ndindex(kinds, zones):
            parameters.add(("zone", *place), Normal(0, _ZONE))
        apart = min(BETWEEN_SEGMENTS, prior.sd)
        self.price_places = [
            parameters.add_alike("price", name, prior, apart) for name in replay.kinds.names
        ]
        parameters.add("spread", SPREAD)

    def parts(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Return the seats' effects, the kinds' zone effects, the coefficients and the spread."""
        seats, zones, logs = np.split(values[:-1], [len(self._in_zone), self.price_places[0]])
        spread = float(np.exp(values[-1])) * self.has_tastes
        return seats, zones.reshape(self.anchors.shape), np.exp(logs), spread

    def shares(self, values: np.ndarray) -> Shares:
        seats, zones, coefficients, spread = self.parts(values)
        weights = self.replay.offered * np.exp(seats)
        by_zone, coefficient = weights @ self._in_zone, coefficients[self._kind, None]
        common = zones[self._kind] + coefficient * self._anchors
        common += np.log(by_zone, out=np.full(by_zone.shape, -1e6), where=by_zone > 0)
        slopes = coefficient * np.exp(spread * NODES - spread**2 / 2)
        utility = common[:, None] - slopes[:, :, None] * self._felt[:, None]
        best = utility.max(axis=2)
        shares = np.exp(np.maximum(utility - best[:, :, None], -200))
        total = shares.sum(axis=2)
        within = weights / np.maximum(by_zone, 1e-300)[:, self.replay.zone]
        return Shares(best + np.log(total), shares / total[:, :, None], within, slopes)

    def rises(self, shares: Shares) -> np.ndarray:
        """Differentiate the inclusive values by a rise of all prices in proportion."""
        rise = self.replay.prices * self.curve.slope(self.replay.prices)
        return -shares.slopes * np.einsum("snz,sz->sn", shares.zones, rise)

    def fit(self, buyers: np.ndarray, dispersion: float, start: np.ndarray | None) -> Mode:
        """Find the posterior's mode by the method of Berndt, Hall, Hall and Hausman (1974).

        `buyers` is the share of each situation's buyers at each node, who mind price less than
        all who came. The likelihood is divided by the `dispersion` (Wedderburn, 1974).
        """
        means, precision = self.parameters.means, np.linalg.inv(self.parameters.covariance)

        def posterior(values: np.ndarray) -> tuple[float, float, Shares]:
            shares = self.shares(values)
            fit = self._count @ np.log(self._chances(shares, buyers) + 1e-300) / dispersion
            return fit - (values - means) @ precision @ (values - means) / 2, fit, shares

        values = means if start is None else start
        value, fit, shares = posterior(values)
        for _ in range(_MOST_STEPS):
            scores = self._scores(values, shares, buyers)
            gradient = self._count @ scores / dispersion - precision @ (values - means)
            root = cho_factor((scores.T * self._count) @ scores / dispersion + precision)
            step = cho_solve(root, gradient)
            if (left := gradient @ step / 2) < _CLOSE:
                break
            step /= max(np.abs(step[self.price_places[0] :]).max() / _LONGEST_STEP, 1)
            for _ in range(_MOST_HALVINGS):
                if (found := posterior(values + step))[0] > value:
                    values, (value, fit, shares) = values + step, found
                    break
                step /= 2
            else:
                break
        covariance = cho_solve(root, np.eye(len(values)))
        evidence = value - np.log(root[0].diagonal()).sum()
        return Mode(values, covariance, float(fit), float(evidence), bool(left < 1))

    def dispersion(self, values: np.ndarray, buyers: np.ndarray) -> float:
        """Return Pearson's measure of how far games' sales by zone miss, beyond chance."""
        replay, game = self.replay, self.replay.situations["game"].to_numpy()
        expected = np.einsum("s,sn,snz->sz", self.bought, buyers, self.shares(values).zones)
        expected = _summed(expected, game)
        seen = _summed(self._count[:, None] * self._in_zone[self._seat], game[self._situation])
        seen = np.pad(seen, ((0, len(expected) - len(seen)), (0, 0)))
        counts = expected > 3
        freedom = counts.sum() - counts.any(axis=1).sum() - replay.zone.max()
        misfit = ((seen - expected)[counts] ** 2 / expected[counts]).sum()
        return float(max(misfit / freedom, 1)) if freedom > 3 else 1.0

    def _chances(self, shares: Shares, buyers: np.ndarray) -> np.ndarray:
        zones = np.einsum("sn,snz->sz", buyers, shares.zones)
        situation, seat = self._situation, self._seat
        return zones[situation, self.replay.zone[seat]] * shares.within[situation, seat]

    def _scores(self, values: np.ndarray, shares: Shares, buyers: np.ndarray) -> np.ndarray:
        """Differentiate the log of each choice's probability by the parameters."""
        _, _, coefficients, spread = self.parts(values)
        situation, seat, zone = self._situation, self._seat, self.replay.zone

        # By situation and zone chosen: the tastes of those who chose it, and what they passed over.
        tastes = (buyers[:, :, None] * shares.zones).transpose(0, 2, 1)
        tastes /= tastes.sum(axis=2, keepdims=True) + 1e-300
        surplus = np.eye(len(self._in_zone.T)) - tastes @ shares.zones
        dearer = self._felt[:, :, None] - (shares.zones @ self._felt[:, :, None]).transpose(0, 2, 1)
        by_node = -tastes * dearer * shares.slopes[:, None]
        by_anchor = (surplus @ self._anchors[:, :, None])[..., 0] * coefficients[self._kind, None]
        by_price = by_node.sum(axis=2) + by_anchor
        by_spread = by_node @ (spread * (NODES - spread))

        cell, rows, kind = (situation, zone[seat]), np.arange(len(seat)), self._kind[situation]
        scores, own = np.zeros((len(seat), len(values))), surplus[cell]
        passed = self._in_zone[seat] - own
        scores[:, : len(zone)] = -passed[:, zone] * shares.within[situation]
        scores[rows, seat] += 1
        places = len(zone) + kind[:, None] * own.shape[1] + np.arange(own.shape[1])
        scores[rows[:, None], places] = own
        scores[rows, self.price_places[0] + kind] = by_price[cell]
        scores[:, -1] = by_spread[cell]
        return scores


def _summed(rows: np.ndarray, group: np.ndarray) -> np.ndarray:
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group))))) @ rows


def _means(values: np.ndarray, weights: np.ndarray, group: np.ndarray) -> np.ndarray:
    return _summed(values * weights, group) / _summed(weights, group)
