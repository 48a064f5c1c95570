"""What is sold and to whom, as plain data."""

from simstadium.scenario.loading import ScenarioLike, load_scenario, save_scenario, source_of
from simstadium.scenario.market import Market, market_of
from simstadium.scenario.price_lists import load_prices, save_prices
from simstadium.scenario.prices import (
    full_price_table,
    price_matrix,
    price_table,
    read_prices,
)
from simstadium.scenario.schema import SEASON, Scenario
from simstadium.scenario.verdict import Verdict

__all__ = [
    "SEASON",
    "Market",
    "Scenario",
    "ScenarioLike",
    "Verdict",
    "full_price_table",
    "load_prices",
    "load_scenario",
    "market_of",
    "price_matrix",
    "price_table",
    "read_prices",
    "save_prices",
    "save_scenario",
    "source_of",
]
