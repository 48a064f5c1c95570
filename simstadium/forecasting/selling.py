"""The market in which single games sell, as the scenario's `[sale]` table times it."""

from dataclasses import replace
from functools import lru_cache

from simstadium.learning.pace import Pace, pace_of, without_plans
from simstadium.scenario import SEASON, Market
from simstadium.scenario.population import Applicants
from simstadium.scenario.values import VISIT
from simstadium.simulation import stage_of
from simstadium.simulation.process.arrivals import CustomerDraws


@lru_cache(maxsize=4)
def selling_pace(market: Market) -> Pace:
    """Return the pace of single games. Its own `market` is the one without plans."""
    return pace_of(without_plans(_with_timing_of_sale(market)))


def _with_timing_of_sale(market: Market) -> Market:
    """Move the segments' arrivals to where the sale's slots, rush and opening day put them."""
    sale = market.scenario.sale
    if sale is None or not (sale.slots or sale.rush or sale.public_opens is not None):
        return market
    known = sale.model_copy(update={"rules": [], "shocks": [], "brokers": [], "seats": None})
    scenario = market.scenario.model_copy(update={"sale": known})
    stage = stage_of(replace(market, scenario=scenario), scenario.name)
    people, distributions = CustomerDraws(stage, 0, 0).arrivals.people, list(market.distributions)
    for number, segment in enumerate(scenario.segments):
        own = people.order[people.segment[people.order] == number]
        if (
            segment.channel not in (SEASON, VISIT)
            and len(own)
            and not distributions[number].late_share
        ):
            distributions[number] = distributions[number]._replace(
                listed=Applicants(people.time[own], people.party[own]), not_before=0.0, curve=None
            )
    return replace(market, distributions=distributions)
