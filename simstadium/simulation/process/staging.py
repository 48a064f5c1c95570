"""Reading and checking all that a sale needs besides prices, so that workers need no files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstadium.aliases import with_aliases
from simstadium.errors import InputError
from simstadium.scenario import Market
from simstadium.scenario.market import build_market
from simstadium.scenario.population import end_of_presale
from simstadium.scenario.sale import MINUTE, Broker, Sale, Seating, Slots
from simstadium.scenario.schema import Segment, Utility
from simstadium.scenario.seat_plan import SeatRow, seat_rows
from simstadium.simulation.process.rules import RuleFile, RuleFunction, SaleRule, sale_rules_of

_CERTAIN = 100.0  # A utility so high that the choice is certain.


@with_aliases
@dataclass(frozen=True, eq=False)
class Stage:
    """All that a sale with frictions needs besides prices, as `stage_of` returns it.

    Attributes
    ----------
    market : Market
        The market, with a segment added at the end for each broker.
    sale : Sale
        The scenario's `[sale]` table, or its defaults.
    seating : Seating
        How seats are assigned.
    rows : DataFrame
        The rows of numbered seats, if there are any.
    rules : list of SaleRule
        The sale rules, loaded and checked.
    public_opens : float
        The day on which the public sale opens.
    public_delay : float
        The days by which that puts back the public segments' windows.
    fans : Market
        The market without its brokers, which is what the ticket office knows.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of
    >>> from simstadium.simulation import stage_of
    >>> content = ss.load_scenario("college-football").to_dict()
    >>> content["sale"] = {"closes": 40, "box_office": {"sessions": 50, "browse_minutes": 2}}
    >>> stage_of(market_of(content), "my stadium").last_day
    40.0
    """

    market: Market  # Its last segments are the brokers.
    sale: Sale
    seating: Seating
    rows: pd.DataFrame  # It is empty unless seats are numbered.
    rules: list[SaleRule]
    public_opens: float
    public_delay: float  # The days by which the public segments' windows are put back.
    fans: Market | None = None

    @property
    def fan_segments(self) -> int:
        return len(self.market.distributions) - len(self.sale.brokers)

    @property
    def custom_rules(self) -> list[RuleFile]:
        return [rule.custom for rule in self.rules if rule.custom]

    @property
    def last_day(self) -> float:
        """The day on which the sale closes, or else on which the last customers are due."""
        sale, fans, days = self.sale, self.market.scenario.segments[: self.fan_segments], [0.0]
        for segment, distribution in zip(fans, self.market.distributions, strict=False):
            if segment.channel == "public":
                days.append(max(distribution.window[1] + self.public_delay, self.public_opens))
            elif segment.channel == "presale":
                days.append(
                    _end_of_slots(fans, sale.slots) if sale.slots else distribution.window[1]
                )
        return sale.closes or max(*days, self.market.last_visit)


def stage_of(market: Market, source: str, rules: Sequence[RuleFunction] = ()) -> Stage:
    """Prepare a market's sale, reading its seat manifest and rules once for all replications.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    source : str
        The name by which error messages refer to the scenario.
    rules : sequence of callable, optional
        Sale rules to run besides the scenario's own. Each is called daily with the live sale.

    Returns
    -------
    Stage
        The prepared sale, which can be sent to workers.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of
    >>> from simstadium.simulation import stage_of
    >>> content = ss.load_scenario("college-football").to_dict()
    >>> content["sale"] = {"closes": 40, "box_office": {"sessions": 50, "browse_minutes": 2}}
    >>> stage_of(market_of(content), "my stadium").sale.box_office.sessions
    50
    """
    scenario = market.scenario
    sale, usual = scenario.sale or Sale(), _public_opening(market)
    opens = max(usual, _end_of_slots(scenario.segments, sale.slots)) if sale.slots else usual
    opens = opens if sale.public_opens is None else sale.public_opens
    fans, market = market, _with_brokers(market, sale, opens)
    rows = (
        seat_rows(market, sale.seats) if sale.seats else pd.DataFrame(columns=list(SeatRow._fields))
    )
    if len(rows) and not (sale.seats and sale.seats.standing):
        limits = market.utilities.party_limit * market.utilities.allowed.any(axis=2)
        singles, plans = limits[:, market.catalog.games], limits[:, market.catalog.plans]
        largest = max(min(singles.max(), sale.ticket_limit or math.inf), plans.max())
        too_small = market.capacity.max() < largest
        if largest > (longest := rows["length"].max()) and not too_small:
            raise InputError(
                f"{source}: sale.seats: no row has over {longest} seats, so a party of "
                f"{largest:.0f} could never sit together. Raise row_length, or set a ticket limit."
            )
    seating = sale.seats or Seating()
    if not seating.seats_left_effects:
        fans, market = _without_scarcity(fans), _without_scarcity(market)
    return Stage(
        market, sale, seating, rows, sale_rules_of(sale, rules), opens, opens - usual, fans
    )


def slot_start(slots: Slots, rank: np.ndarray) -> np.ndarray:
    slot = rank // slots.size
    if slots.hours_a_day == 24:
        return slot * slots.minutes * MINUTE
    day, number = np.divmod(slot, int(slots.hours_a_day * 60 / slots.minutes + 1e-9))
    return day + number * slots.minutes * MINUTE


def _public_opening(market: Market) -> float:
    pairs = zip(market.scenario.segments, market.distributions, strict=True)
    starts = [
        0 if distribution.listed else distribution.window[0]
        for s, distribution in pairs
        if s.channel == "public"
    ]
    return max(end_of_presale(market.scenario), min(starts, default=0))


def _end_of_slots(fans: list[Segment], slots: Slots) -> float:
    waiting = sum(each.size for each in fans if each.channel == "presale")
    return float(slot_start(slots, np.array(max(waiting - 1, 0)))) + slots.minutes * MINUTE


def _with_brokers(market: Market, sale: Sale, public_opens: float) -> Market:
    if not sale.brokers:
        return market
    scenario = market.scenario
    segments = [*scenario.segments, *(_segment_of(market, broker) for broker in sale.brokers)]
    wider = build_market(scenario.model_copy(update={"segments": segments}), {})
    distributions = list(market.distributions)
    for broker, distribution in zip(
        sale.brokers, wider.distributions[len(distributions) :], strict=True
    ):
        start = public_opens if broker.channel == "public" else 0.0
        window = start, start + broker.minutes * MINUTE
        distributions.append(distribution._replace(window=window, not_before=start))
    return replace(wider, distributions=distributions)


def _segment_of(market: Market, broker: Broker) -> Segment:
    """Build a segment of broker accounts that take the dearest price point with room."""
    scenario = market.scenario
    mean_prices = market.prices[market.catalog.games].mean(axis=0)
    price_rank = np.unique(mean_prices, return_inverse=True)[1]
    return Segment(
        name=broker.name,
        channel=broker.channel,
        size=broker.accounts,
        quantity={broker.tickets: 1.0},
        games=broker.games,
        price_points=broker.price_points,
        ticket_limit=_segment_limits(scenario.segments, scenario.game_names, broker),
        utility=Utility(
            price=0,
            game=dict.fromkeys(scenario.game_names, 2 * _CERTAIN),
            seat_category=dict(
                zip(market.categories, (_CERTAIN * price_rank).tolist(), strict=True)
            ),
        ),
    )


def _segment_limits(
    segments: list[Segment], games: list[str], broker: Broker
) -> dict[str, int] | None:
    """Return, by game, the loosest ticket limit among the fans whom an account could pass for."""
    if not broker.segment_limits:
        return None
    singles = [each for each in segments if each.channel != "season"]
    limits = {}
    for game in games:
        buyers = [each for each in singles if each.games is None or game in each.games]
        # Visits are a part of the public sale.
        alike = [s for s in buyers if (s.channel == "presale") == (broker.channel == "presale")]
        stated = [each.ticket_limit for each in alike or buyers or singles]
        own = [limit.get(game) if isinstance(limit, dict) else limit for limit in stated]
        limits[game] = max((limit or broker.tickets for limit in own), default=broker.tickets)
    return limits


def _without_scarcity(market: Market) -> Market:
    old = market.utilities
    utilities = old._replace(
        scarcity=old.scarcity * 0,
        scarcity_per_ticket=old.scarcity_per_ticket * 0,
        random_value=old.random_value * np.isinf(old.random_below)[:, None, None],
    )
    return replace(market, utilities=utilities)
