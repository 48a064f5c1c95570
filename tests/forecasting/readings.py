"""A running sale as `forecast` reads it, without the forecast."""

import json
from functools import cache

from simstadium.forecasting.sales import open_sales, read_sale
from simstadium.scenario import market_of


@cache
def _market(content):
    return market_of(json.loads(content))


def read(scenario, sales, as_of=None, opens=None, settings=None):
    market = _market(json.dumps(scenario)) if isinstance(scenario, dict) else market_of(scenario)
    return read_sale(open_sales(sales, settings), market, market.prices, as_of, opens)


def sold_by_game(reading):
    sold = reading.lines.groupby("game")["tickets"].sum()
    return sold.reindex(range(len(reading.sale.left)), fill_value=0).tolist()
