"""The fit of fans who come for one game, in two stages that take turns.

The choice among seats shows the price coefficient over the nest, sharply. The daily orders show the
nest, weakly. One likelihood for both would let small faults in the first overrule the second, so
each stage takes the other's results as given.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from simstadium.calibration.daily_orders import Buying, DailyOrders
from simstadium.calibration.posterior import (
    OUTSIDE_OPTION_SD,
    CurveFit,
    fits_by_power,
    median_curve,
    weighted_curves,
)
from simstadium.calibration.seat_choice import MASSES, SeatChoice, Shares
from simstadium.calibration.settings import Settings
from simstadium.calibration.visit_replay import VisitReplay
from simstadium.choice.grouped_logit import Mode
from simstadium.scenario.market import Curve
from simstadium.scenario.priors import Normal
from simstadium.scenario.values import LEAST_NEST

_NESTS = np.geomspace(LEAST_NEST, 1, 150)
_MOST_ROUNDS, _SETTLED = 8, 0.02  # The rounds end when the log elasticity moves by less.
_THIRDS = np.sqrt(1.5) * np.array([-1, 1])  # With 0, equally likely values whose deviation is 1.
_TELLING = 0.5  # The most of the coefficient's prior variance that real changes of price may leave.


class NestedFit(NamedTuple):
    """Both stages under one price curve."""

    choice: SeatChoice
    mode: Mode  # of the choice among seats
    buying: Buying
    nest: Normal  # the posterior of its log, given the coefficient
    growth: float  # how far the log of the elasticity moves with the log of the nest
    nest_by_price: float  # how far its log moves with the log of the coefficient
    elasticities: np.ndarray  # [kind]
    class_shares: np.ndarray  # [class]: of its kind's visits
    arrivals: list[dict[str, list[list[float]]]]  # [kind]: its booking curve, as scenarios have it


class NestedLogit:
    """The fit under each likely price curve, or under the one `curve` that others have chosen."""

    def __init__(self, replay: VisitReplay, settings: Settings, curve: Curve | None = None) -> None:
        self.replay, self.daily, priors = replay, DailyOrders(replay), settings.priors
        self._elasticity, self._nest = priors.normal("game_elasticity"), priors.normal("nest")
        self.buying_share = priors.normal("buying_share")
        self.weights = self.daily.bought.sum(axis=1) / self.daily.bought.sum()  # [kind]
        situation, seat, count = replay.choices.to_numpy().T
        paid = count @ replay.prices[situation, replay.zone[seat]] / max(count.sum(), 1)
        self.usual_price = float(f"{paid:.3g}") or 1.0
        # The log of the elasticity for each unit of the price coefficient, which the rounds refine.
        self._per_unit = float(
            np.log(self.usual_price * (1 - np.exp(self.buying_share.mean)) + 0.01)
        )
        first = curve or Curve(1.0, self.usual_price)

        # Tastes that vary let the pattern of choices alone pass for a response to price. So they
        # count only if a plain logit, which cannot do that, has already seen one.
        everyone = np.tile(MASSES, (len(replay.situations), 1))
        plain = SeatChoice(replay, first, False, self._prior())
        mode = plain.fit(everyone, 1.0, None)
        self._dispersion = plain.dispersion(mode.parameters, everyone)
        mode = plain.fit(everyone, self._dispersion, mode.parameters)
        self.prices_varied = self._share_left(plain, mode) < _TELLING
        self.has_tastes = self.prices_varied and settings.tastes == "random"

        self.fits = {first.power: self._in_turns(first, mode, everyone, np.exp(self._nest.mean))}
        self.curves = [CurveFit(first.power, 1.0, self.fits[first.power].mode)]
        if curve is None and self.prices_varied:
            self._fit_rivals()
        self.own = self.fits[median_curve(self.curves).power]

    def share_from_data(self) -> np.ndarray:
        """Return the share of each kind's log elasticity's prior variance that data removed."""
        own, places = self.own, self.own.choice.price_places
        covariance = own.mode.covariance[np.ix_(places, places)]
        with_nest = np.eye(len(places)) + own.nest_by_price * self.weights
        variance = np.einsum("ka,ab,kb->k", with_nest, covariance, with_nest) + own.nest.sd**2
        apart = own.choice.parameters.covariance[places[0], places[0]] - self._prior().sd ** 2
        return (1 - variance / (self._elasticity.sd**2 + apart)).clip(0, 1) * self.prices_varied

    def other_markets(self) -> dict[float, NestedFit]:
        """Fit again with a smaller and a larger share who buy, each as likely as the usual one."""
        own, prior = self.own, self.buying_share
        shares = np.minimum(np.exp(prior.mean + prior.sd * _THIRDS), 1).tolist()
        return {
            share: self._in_turns(
                own.choice.curve, own.mode, own.buying.buyers, own.buying.nest, share
            )
            for share in shares
        }

    def _in_turns(
        self,
        curve: Curve,
        mode: Mode,
        buyers: np.ndarray,
        nest: float,
        buying_share: float | None = None,
    ) -> NestedFit:
        """Fit each stage in turn, along with the booking curves, until the elasticity settles."""
        before, buying_share = np.inf, buying_share or float(np.exp(self.buying_share.mean))
        for _ in range(_MOST_ROUNDS):
            choice = SeatChoice(self.replay, curve, self.has_tastes, self._prior())
            mode = choice.fit(buyers, self._dispersion, mode.parameters)
            self._dispersion = choice.dispersion(mode.parameters, buyers)
            shares = choice.shares(mode.parameters)
            visitors = self.daily.visitors(buying_share)
            self.daily.refit_arrivals(self.daily.buying(shares.inclusive, nest, visitors))
            found = self._second_stage(choice, mode, shares, nest, visitors)
            nest, buyers = found.buying.nest, found.buying.buyers
            elasticity = self.weights @ _log_size(found.elasticities)
            self._per_unit = (
                elasticity - np.log(nest) - self.weights @ mode.parameters[choice.price_places]
            )
            if abs(elasticity - before) < _SETTLED:
                break
            before = elasticity
        return found

    def _fit_rivals(self) -> None:
        """Weigh other price curves by the choice among seats, and finish the likely ones."""
        straight = self.fits[1.0]
        buyers, nest = straight.buying.buyers, straight.buying.nest

        def fit(power: float, start: np.ndarray) -> Mode:
            curve = Curve(power, self.usual_price)
            choice = SeatChoice(self.replay, curve, self.has_tastes, self._prior())
            return choice.fit(buyers, self._dispersion, start)

        modes = fits_by_power(fit, fit(1.0, straight.mode.parameters))
        self.curves = weighted_curves(modes, {p: mode.log_evidence for p, mode in modes.items()})
        for power, _, mode in (each for each in self.curves if each.power != 1):
            self.fits[power] = self._in_turns(Curve(power, self.usual_price), mode, buyers, nest)
        self.curves = [each._replace(mode=self.fits[each.power].mode) for each in self.curves]

    def _second_stage(
        self, choice: SeatChoice, mode: Mode, shares: Shares, nest: float, visitors: np.ndarray
    ) -> NestedFit:
        """Find the posterior of the nest, on which the priors of it and of the elasticity bear."""
        rises, logs = choice.rises(shares), np.log(_NESTS)
        buying = self.daily.buying(shares.inclusive, nest, visitors)
        # The elasticity grows more slowly than the nest, as tastes then part buyers more sharply.
        here, further = (
            self.weights @ _log_size(self.daily.elasticities(each, rises))
            for each in (buying, self.daily.buying(shares.inclusive, nest * np.exp(0.1), visitors))
        )
        growth = float(np.clip((further - here) / 0.1, 0.1, 1))
        bias = nest * OUTSIDE_OPTION_SD / max(growth, 0.5)
        likelihood = self.daily.nest_likelihood(buying, _NESTS, bias)
        priors = ((logs - self._nest.mean) / self._nest.sd) ** 2
        priors += (
            (here + growth * (logs - np.log(nest)) - self._elasticity.mean) / self._elasticity.sd
        ) ** 2
        chances = softmax(likelihood - priors / 2)
        mean = float(chances @ logs)
        variance = float(chances @ (logs - mean) ** 2)
        buying = self.daily.buying(shares.inclusive, float(np.exp(mean)), visitors)
        by_price = -variance * (growth / self._elasticity.sd) ** 2
        elasticities = self.daily.elasticities(buying, rises)
        arrivals = [self.daily.curves.content(kind) for kind in range(len(visitors))]
        posterior, classes = Normal(mean, variance**0.5), self.daily.class_shares
        return NestedFit(
            choice, mode, buying, posterior, growth, by_price, elasticities, classes, arrivals
        )

    def _prior(self) -> Normal:
        """Return the prior of the log coefficient over the nest, which the other two imply."""
        mean = self._elasticity.mean - self._nest.mean - self._per_unit
        return Normal(mean, float(np.hypot(self._elasticity.sd, self._nest.sd)))

    def _share_left(self, choice: SeatChoice, mode: Mode) -> float:
        """Return the share of the mean coefficient's prior variance that is left."""
        places = np.ix_(choice.price_places, choice.price_places)
        after, before = mode.covariance[places], choice.parameters.covariance[places]
        return float(self.weights @ after @ self.weights / (self.weights @ before @ self.weights))


def _log_size(elasticities: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(-elasticities, 1e-6))
