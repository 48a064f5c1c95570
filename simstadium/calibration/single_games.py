"""Single-game demand over all years and segments, as one mixed logit with priors.

Every past game and every seat category has an effect of its own. So only prices that differ by
more than their game and their seats explain can tell how customers respond to price.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from simstadium.calibration.loyalty import FEWEST_POINTS, repeat_purchases, shows_loyalty
from simstadium.calibration.posterior import (
    BETWEEN_SEGMENTS,
    MOST_EVIDENCE_GAP,
    CurveFit,
    Parameters,
    fits_by_power,
    weighted_curves,
)
from simstadium.calibration.replay import NONE, Choices, FittedSegment, Replay, market_size
from simstadium.calibration.settings import Settings
from simstadium.choice.grouped_logit import (
    TILTS,
    GroupedChoices,
    GroupedLikelihood,
    Mode,
    distinct_rows,
    posterior_mode,
)
from simstadium.exports.audit import Audit
from simstadium.exports.venue import Venue
from simstadium.scenario.market import Curve
from simstadium.scenario.priors import Normal
from simstadium.scenario.values import MOST_CUSTOMERS

OPTIONAL = {"own seats": 0.5, "own games": 0.3, "seats_left": 1.0, "quantity": 0.2}
"""Sets of effects that are kept only if the data support them, each with its prior deviation."""

_VAGUE, _LEANING = (
    3.0,
    1.0,
)  # Prior deviations: of an effect, and of a segment's leaning to dear ones.
_TASTES = {"spread": Normal(0.5, 0.4), "shared": Normal(0, 0.7), "own": Normal(1, 0.7)}
_TILT = 0.3
_EVIDENCE_TOLERANCE = 0.15
_FEWEST_REPEATERS, _LEAST_REPEATING = 20, 0.1
# The assumed most by which a mean price coefficient exceeds that of a plain logit, which is
# flatter: where loyalty to seats was ruled out, and where it could not be.
_MOST_EXCESS, _MOST_UNTESTED_EXCESS = 10, 3
_MOST_CELLS = 400_000  # Choice sets times seat categories, in one sample.


class SingleGameData(NamedTuple):
    """This holds one segment's choices in one year.

    Non-buyers are made up if its size is stated or assumed.
    """

    replay: Replay
    choices: Choices
    size: int
    size_basis: str
    shows_tastes: bool  # Whether enough people bought several games to show how they differ.

    @property
    def name(self) -> str:
        return self.replay.group.name

    @property
    def buyers_only(self) -> bool:
        return self.size_basis == "estimated"


def single_game_data(replay: Replay, seed: int, audit: Audit) -> SingleGameData:
    group, choices = replay.group, replay.choices
    repeaters = int(((choices.chosen != NONE).sum(axis=1) > 1).sum())
    repeats = repeaters >= max(_FEWEST_REPEATERS, _LEAST_REPEATING * choices.bought.sum())
    size, basis = market_size(replay, audit)
    if basis == "assumed" and repeats:
        size, basis = len(choices), "estimated"
    choices = choices.with_non_buyers(size - len(choices))
    if (share := _MOST_CELLS / choices.scarcity.size) < 1:
        rows = np.random.default_rng(seed).permutation(len(choices))
        while len(np.unique(choices.choice_set[rows])) > share * len(choices.product):
            rows = rows[: len(rows) * 3 // 4]
        choices = choices.take(np.sort(rows))
        audit.assumptions.append(
            f"{group.name}: fitted on a random {len(rows) / size:.0%} of its customers, to stay "
            "within memory."
        )
    return SingleGameData(replay, choices, size, basis, repeats)


@dataclass(frozen=True)
class Variant:
    """This says which optional parts the single-game model has."""

    optional: frozenset[str] = frozenset(OPTIONAL)
    has_tastes: bool = True
    is_tilted: bool = False  # Tastes may have another shape than the normal.
    is_pooled: bool = False  # All segments are taken for one.
    one_price_taste: frozenset[str] = frozenset()  # The segments in which only keenness varies.


class SingleGames:
    def __init__(self, samples: list[SingleGameData], settings: Settings, variant: Variant) -> None:
        self.samples, self.variant, self._settings = samples, variant, settings
        self.parameters = Parameters()
        self._side = max(round(0.75 * settings.draws**0.5), 9)
        self._venues = {each.replay.year: each.choices.venue for each in samples}
        orders = pd.concat(each.replay.group.orders for each in samples)
        self.usual_price = float(f"{orders['revenue'].sum() / orders['tickets'].sum():.3g}") or 1.0
        self._anchors: dict[float, tuple[dict[str, float], dict[tuple[int, str], float]]] = {}
        self._is_one = variant.is_pooled or len({each.name for each in samples}) == 1
        self._late = {self._segment(s) for s in samples if not s.replay.decides_at_once}
        self._add_common_effects()
        self._merged = [self._merge(each.choices) for each in samples]
        for sample, choices in zip(samples, self._merged, strict=True):
            self._tastes(sample)
            list(self._columns(sample, choices))

    @property
    def has_tastes(self) -> bool:
        return any(len(self._tastes(sample)) > 1 for sample in self.samples)

    def shows_scarcity(self, name: str) -> bool:
        """Late buyers meet few seats, which would pass for a liking for them."""
        return name not in self._late or self._settings.quantity_seats_left

    def fit(self, power: float, start: np.ndarray | None = None) -> Mode:
        pairs = list(zip(self.samples, self._merged, strict=True))
        panels = [self.likelihood(sample, choices, power) for sample, choices in pairs]
        parameters = self.parameters

        def prior_mean(values: np.ndarray) -> np.ndarray:
            # The prior is on the elasticity, which the coefficient's log is a near shift of.
            means = parameters.means
            for name, elasticity in self._elasticities(panels, power, values).items():
                place = parameters.place["price", name]
                means[place] += values[place] - np.log(-elasticity)
            return means

        if start is None:
            start = parameters.starts
            for name in {self._segment(sample) for sample in self.samples}:
                start[parameters.place["price", name]] -= np.log(
                    self.usual_price / self._settings.price_unit
                )
        return posterior_mode(
            panels,
            start,
            prior_mean,
            np.linalg.inv(parameters.covariance),
            _EVIDENCE_TOLERANCE if self.variant.is_tilted else 0.02,
        )

    def elasticities(self, power: float, values: np.ndarray) -> dict[str, float]:
        pairs = zip(self.samples, self._merged, strict=True)
        return self._elasticities([self.likelihood(*pair, power) for pair in pairs], power, values)

    def supported_effects(self, mode: Mode) -> frozenset[str]:
        """Return the optional effects whose Savage-Dickey Bayes factor is over 20."""
        kept, keys = set(), list(self.parameters.place)
        for kind in self.variant.optional:
            if own := [n for n, key in enumerate(keys) if key[0] == kind]:  # type: ignore[index]
                covariance, values = mode.covariance[np.ix_(own, own)], mode.parameters[own]
                narrowing = np.linalg.slogdet(covariance / OPTIONAL[kind] ** 2)[1]
                if values @ np.linalg.solve(covariance, values) + narrowing > 2 * np.log(20):
                    kept.add(kind)
        if self._settings.quantity_seats_left:  # An interaction needs its main effect.
            kept.add("seats_left")
        return frozenset(kept)

    def start_from(self, other: "SingleGames", values: np.ndarray) -> np.ndarray:
        start = self.parameters.starts
        for key, place in self.parameters.place.items():
            if key in other.parameters.place:
                start[place] = other.parameters.value(values, key)
        return start

    def likelihood(
        self, sample: SingleGameData, choices: Choices, power: float
    ) -> GroupedLikelihood:
        """Build the likelihood of some of a sample's `choices`."""
        cells = np.arange(choices.scarcity.size).reshape(choices.scarcity.shape)
        entries = []
        for places, values in self._columns(sample, choices):
            places, values = (np.broadcast_to(each, cells.shape) for each in (places, values))
            used = (values != 0) & (choices.scarcity != NONE)
            entries.append((values[used].astype(float), cells[used], places[used]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        of_seats, of_games = self._anchors_of(choices.venue, sample.replay.year, power)
        grouped = GroupedChoices(
            offered=choices.scarcity != NONE,
            design=sparse.csr_array((values, (rows, columns)), (cells.size, len(self.parameters))),
            price=self._curve(power).felt(choices.prices) / self._settings.price_unit,
            anchor=np.add.outer(of_games[choices.product], of_seats),
            choice_set=choices.choice_set,
            chosen=choices.chosen,
            weight=np.ones(len(choices)),
            tastes=self._tastes(sample),
            buyers_only=sample.buyers_only,
        )
        return GroupedLikelihood(grouped, self._side)

    def fitted_segment(
        self, sample: SingleGameData, power: float, values: np.ndarray
    ) -> FittedSegment:
        replay, size, people = sample.replay, sample.size, sample.replay.choices.person
        weights, model = (
            np.ones(len(people)),
            "mixed logit" if len(self._tastes(sample)) > 1 else "MNL",
        )
        if sample.buyers_only:
            people = sample.choices.person
            weights = 1 / self.likelihood(sample, sample.choices, power).chances_of_buying(values)
            size = min(round(weights.mean() * size), MOST_CUSTOMERS // len(self.samples))
        return FittedSegment(replay, size, sample.size_basis, model, people, weights)

    def tastes(self, values: np.ndarray, name: str) -> dict[str, float]:
        """Return the mean price coefficient and any taste covariance, as a scenario names them."""
        value = self.parameters.value
        found = {"price": -float(np.exp(value(values, ("price", name))))}
        if ("spread", name) in self.parameters.place:
            spread, shared, own = (value(values, (kind, name)) for kind in _TASTES)
            found["var.price"], found["var.keenness"] = spread**2, shared**2 + own**2
            found["cov.price.keenness"] = spread * shared
        elif ("own", name) in self.parameters.place:
            found["var.keenness"] = value(values, ("own", name)) ** 2
        return found

    def offset(self, values: np.ndarray) -> float:
        """Return the price curve's offset, in money."""
        return self.parameters.value(values, ("offset",)) * self._settings.price_unit

    def effects(self, values: np.ndarray, power: float, name: str, year: int) -> dict[str, float]:
        """Return a segment's coefficients in a year, apart from `tastes`, with seat effects of mean
        0.
        """
        venue, sensitivity = self._venues[year], -self.tastes(values, name)["price"]
        of_seats, of_games = self._anchors_of(venue, year, power)
        seats, games, others = sensitivity * of_seats, sensitivity * of_games, {}
        for keys, feature, is_of_seats in self._level_columns(name, venue, year):
            effect = np.array([self.parameters.value(values, key) for key in keys]) * feature
            seats, games = (seats + effect, games) if is_of_seats else (seats, games + effect)
        for key, place in self.parameters.place.items():
            match key:
                case ("seats_left" | "quantity" | "quantity_seats_left" as term, own, which) if (
                    own == name
                ):
                    if term != "quantity" or which in venue.point_of:
                        others[f"{term}.{which}"] = float(values[place])
        level = seats.mean()
        games = games + sensitivity * self.offset(values) / self._settings.price_unit
        return (
            {
                f"seat_category.{c}": e - level
                for c, e in zip(venue.categories["name"], seats, strict=True)
            }
            | {f"game.{game}": e + level for game, e in zip(venue.games, games, strict=False)}
            | others
        )

    def _segment(self, sample: SingleGameData) -> str:
        return "" if self.variant.is_pooled else sample.name

    def _curve(self, power: float) -> Curve:
        return Curve(power, self.usual_price)

    def _tastes(self, sample: SingleGameData) -> list[int]:
        name, prior = self._segment(sample), self._settings.priors.normal("game_elasticity")
        places = [self.parameters.add_alike("price", name, prior, min(BETWEEN_SEGMENTS, prior.sd))]
        shown = any(each.shows_tastes for each in self.samples if self._segment(each) == name)
        varies = self.variant.has_tastes and self._settings.tastes == "random" and shown
        if varies and name in self.variant.one_price_taste:
            own = _TASTES["own"]
            places.append(self.parameters.add_alike("own", name, own, own.sd / 2))
        elif varies:
            places += [self.parameters.add_alike(k, name, p, p.sd / 2) for k, p in _TASTES.items()]
            usual = self.usual_price / self._settings.price_unit
            places.append(self.parameters.add(("offset",), Normal(0, usual)))
            for tilt in TILTS if self.variant.is_tilted else ():
                places.append(
                    self.parameters.add_alike(f"tilt {tilt}", name, Normal(0, _TILT), _TILT / 4)
                )
        return places

    def _add_common_effects(self) -> None:
        """Add the game and seat effects, starting where each would sell its observed share."""
        sold: dict[tuple[Hashable, ...], np.ndarray] = {}
        for sample in self.samples:
            choices, venue = sample.choices, sample.choices.venue
            row, product = np.nonzero(choices.chosen != NONE)
            by_seat = np.bincount(choices.chosen[row, product], minlength=len(venue.categories))
            offers = (choices.choice_set != NONE).sum(axis=0) * (1 + sample.buyers_only)
            for name, count in zip(venue.categories["name"], by_seat, strict=True):
                sold["seat", name] = sold.get(("seat", name), 0) + np.array(
                    [count, len(row) / len(by_seat)]
                )
            for game, count, offered in zip(
                venue.games, np.bincount(product, minlength=len(offers)), offers, strict=False
            ):
                key: tuple[Hashable, ...] = "game", sample.replay.year, game
                sold[key] = sold.get(key, 0) + np.array([count, (offered - count) * len(by_seat)])
        starts = {
            key: float(np.log((ours + 0.5) / (rest + 0.5))) for key, (ours, rest) in sold.items()
        }
        usual = float(np.median([start for key, start in starts.items() if key[0] == "game"]))
        for key, start in starts.items():
            self.parameters.add(key, Normal(usual * (key[0] == "game"), _VAGUE), start)

    def _level_columns(
        self, name: str, venue: Venue, year: int
    ) -> Iterator[tuple[list[tuple[Hashable, ...]], np.ndarray | float, bool]]:
        """Yield parameter keys, what each multiplies, and whether they are by category or by
        product.
        """
        seats, games = venue.categories["name"].tolist(), [*venue.games, venue.games[0]]
        yield [("seat", seat) for seat in seats], 1.0, True
        yield [("game", year, game) for game in games], 1.0, False
        if self._is_one:
            return
        # A segment may lean to dear seats and games for their quality, whatever it thinks of price.
        of_seats, of_games = self._anchors_of(venue, year, 1.0)
        usual = self.usual_price / self._settings.price_unit
        yield [("keenness", name)] * len(games), 1.0, False
        yield [("dear seats", name)] * len(seats), of_seats / usual - 1, True
        yield [("dear games", name)] * len(games), of_games / usual, False
        if "own seats" in self.variant.optional:
            yield [("own seats", name, seat) for seat in seats], 1.0, True
        if "own games" in self.variant.optional:
            yield [("own games", name, year, game) for game in games], 1.0, False

    def _columns(
        self, sample: SingleGameData, choices: Choices
    ) -> Iterator[tuple[np.ndarray, np.ndarray | float]]:
        """Yield parameters' indices and features, which broadcast to [choice set, category]."""
        name, add = self._segment(sample), self.parameters.add
        for keys, feature, is_of_seats in self._level_columns(
            name, choices.venue, sample.replay.year
        ):
            prior = Normal(
                0, OPTIONAL.get(str(keys[0][0]), _VAGUE if keys[0][0] == "keenness" else _LEANING)
            )
            places, values = np.broadcast_arrays([add(key, prior) for key in keys], feature)
            yield (
                (places, values)
                if is_of_seats
                else (places[choices.product, None], values[choices.product, None])
            )
        terms: list[tuple[str, object]] = []
        if "seats_left" in self.variant.optional and self.shows_scarcity(name):
            terms += [("seats_left", threshold) for threshold in choices.thresholds]
        if "quantity" in self.variant.optional:
            terms += [("quantity", point) for point in dict.fromkeys(choices.venue.point_of)]
        if self._settings.quantity_seats_left:
            terms += [("quantity_seats_left", threshold) for threshold in choices.thresholds[-1:]]
        for term, key in terms:
            prior = Normal(0, OPTIONAL.get(term, OPTIONAL["quantity"]))
            yield np.array(add((term, name, key), prior)), choices.values(f"{term}.{key}")

    def _merge(self, choices: Choices) -> Choices:
        """Merge the choice sets that differ only in what the model does not use."""
        sees_stock = "seats_left" in self.variant.optional or self._settings.quantity_seats_left
        sees_party = "quantity" in self.variant.optional or self._settings.quantity_seats_left
        scarcity = choices.scarcity if sees_stock else np.minimum(choices.scarcity, 0)
        prices = np.unique(choices.prices, axis=0, return_inverse=True)[1].ravel()
        met = np.unique(choices.choice_set[choices.choice_set != NONE])
        keys = np.column_stack([choices.product, choices.tickets * sees_party, prices, scarcity])
        kind, first = distinct_rows(keys[met])
        new, first = np.full(len(keys) + 1, NONE), met[first]
        new[met] = kind
        return replace(
            choices,
            product=choices.product[first],
            tickets=choices.tickets[first],
            scarcity=scarcity[first],
            prices=choices.prices[first],
            choice_set=new[choices.choice_set],
        )

    def _anchors_of(self, venue: Venue, year: int, power: float) -> tuple[np.ndarray, np.ndarray]:
        """Split the felt list prices into the parts that seat and game effects could explain."""
        if power not in self._anchors:
            felt = {
                own: pd.DataFrame(
                    self._curve(power).felt(each.prices[: len(each.games)])
                    / self._settings.price_unit,
                    each.games,
                    each.categories["name"],
                )
                for own, each in self._venues.items()
            }
            table = pd.concat(felt)
            self._anchors[power] = (
                table.mean().to_dict(),
                (table - table.mean()).mean(axis=1).to_dict(),
            )  # type: ignore[assignment]
        seats, games = self._anchors[power]
        return (
            np.array([seats[name] for name in venue.categories["name"]]),
            np.array([*(games[year, game] for game in venue.games), 0.0]),
        )

    def _elasticities(
        self, panels: list[GroupedLikelihood], power: float, values: np.ndarray
    ) -> dict[str, float]:
        totals: dict[str, np.ndarray] = {}
        for sample, choices, panel in zip(self.samples, self._merged, panels, strict=True):
            rise = (
                choices.prices
                * self._curve(power).slope(choices.prices)
                / self._settings.price_unit
            )
            name = self._segment(sample)
            totals[name] = totals.get(name, 0) + np.array(panel.response(values, rise))
        return {
            name: min(change / max(count, 1e-300), -1e-9)
            for name, (count, change) in totals.items()
        }


def fit_single_games(
    samples: list[SingleGameData], settings: Settings, power: float = 1.0
) -> tuple[SingleGames, Mode]:
    """Fit the model with only the optional effects and the tastes that the data support."""
    full = SingleGames(samples, settings, Variant())
    mode = full.fit(power)
    model = SingleGames(samples, settings, Variant(full.supported_effects(mode)))
    mode = model.fit(power, model.start_from(full, mode.parameters))
    if unconfirmed := _unconfirmed(model, mode, settings, power):
        model = SingleGames(samples, settings, replace(model.variant, one_price_taste=unconfirmed))
        mode = model.fit(power)
    return model, mode


def _unconfirmed(
    model: SingleGames, mode: Mode, settings: Settings, power: float
) -> frozenset[str]:
    """Return the segments whose spread of price tastes cannot be trusted to tell its mean.

    Fans who keep to their own seats look like fans who differ widely in a lognormal price taste,
    whose mean must then be large. A logit without tastes learns from real differences in price
    alone, so it must show a response too, and one of the same order.
    """
    varied = {s.name for s in model.samples if ("spread", s.name) in model.parameters.place}
    if not varied:
        return frozenset()
    plain = SingleGames(model.samples, settings, replace(model.variant, has_tastes=False))
    shown, found = plain.fit(power), set()
    for name in varied:
        place = plain.parameters.place["price", name]
        is_shown = shown.covariance[place, place] < plain.parameters.covariance[place, place] / 2
        excess = model.parameters.value(mode.parameters, ("price", name)) - shown.parameters[place]
        pairs, prices = repeat_purchases([s.replay for s in model.samples if s.name == name])
        most = _MOST_EXCESS if len(prices) >= FEWEST_POINTS else _MOST_UNTESTED_EXCESS
        if not is_shown or excess > np.log(most) or shows_loyalty(pairs, prices):
            found.add(name)
    return frozenset(found)


def rival_curves(model: SingleGames, straight: Mode, settings: Settings) -> list[CurveFit]:
    """Fit the model under each likely price curve.

    A curve and a shape of tastes can mimic each other, so each curve's probability comes from a fit
    in which tastes need not be normal.
    """
    modes = fits_by_power(model.fit, straight)
    evidence = {power: mode.log_evidence for power, mode in modes.items()}
    if ("offset",) not in model.parameters.place:
        return weighted_curves(modes, evidence)
    tilted = SingleGames(model.samples, settings, replace(model.variant, is_tilted=True))
    likely = [
        p
        for p in sorted(modes)[::-1]
        if evidence[p] > max(evidence.values()) - 2 * MOST_EVIDENCE_GAP
    ]
    change, evidence = np.zeros(len(tilted.parameters)), {}
    for power in likely:
        start = tilted.start_from(model, modes[power].parameters)
        mode = tilted.fit(power, start + change)
        change, evidence[power] = mode.parameters - start, mode.log_evidence
    return weighted_curves(modes, evidence)
