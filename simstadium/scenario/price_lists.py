"""Loading and saving price lists, with or without dated rows."""

import pandas as pd

from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import write_table
from simstadium.scenario.calendar import calendar_table, read_calendar
from simstadium.scenario.loading import ScenarioLike
from simstadium.scenario.market import market_of
from simstadium.scenario.price_grids import to_wide


def load_prices(scenario: ScenarioLike, prices: TableLike | None = None) -> pd.DataFrame:
    """Read a price list and check it against a scenario.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.
    prices : DataFrame or path, optional
        A table, CSV file or workbook with the columns `price_point`, `game` and `price`, or a grid
        with games along one edge. A `section` may stand in place of the price point.
        The default is today's prices. Missing prices stay as they are
        today, with an `InputWarning`. But if every game is priced, and the scenario has no part
        plans, a missing season price is the sum of the games' prices. A price type that is left out
        keeps its terms. A row with a date under `from` changes a game's price from that day on.

    Returns
    -------
    DataFrame
        One row for each seat category and product, with the columns `price_point`, `seat_category`,
        `game` and `price`. The season ticket's `game` is "season", and a part plan's is its name.
        If the scenario has price types, their rows follow, and the column `price_type` is blank for
        the list prices. If any price changes during the sale, the changes come last, and the column
        `from` is blank for the opening list.

    Examples
    --------
    >>> import simstadium as ss
    >>> ss.load_prices("college-football").head(3)
      price_point   seat_category game   price
    0   Preferred  Preferred West   A1  250.00
    1   Preferred  Preferred West   A2  250.00
    2   Preferred  Preferred West   B1  208.33
    """
    market = market_of(scenario)
    return calendar_table(market, read_calendar(market, prices))


def save_prices(prices: pd.DataFrame, path: PathLike, wide: bool = False) -> None:
    """Write a price list that is safe to open in a spreadsheet and reads back the same.

    Parameters
    ----------
    prices : DataFrame
        A price list, such as `load_prices` or `optimize` gives.
    path : str or path
        The file to write.
    wide : bool, default False
        Whether to write a column for each game, instead of a row for each price.

    Returns
    -------
    None

    Examples
    --------
    >>> import simstadium as ss
    >>> prices = ss.load_prices("college-football")
    >>> ss.save_prices(prices, "prices.csv", wide=True)
    >>> ss.load_prices("college-football", "prices.csv").equals(prices)
    True
    """
    write_table(path, to_wide(prices) if wide else prices)
