"""`explain`: what each change of price adds, how sure it is, and why it is made."""

from collections.abc import Hashable
from dataclasses import dataclass
from textwrap import fill, indent
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, check_seed
from simstadium.evaluation import DEFAULT_SEED, evaluation_of, evaluator_of
from simstadium.scenario import ScenarioLike, market_of
from simstadium.scenario.prices import full_price_table, read_prices
from simstadium.search.reasons.causes import Causes
from simstadium.search.reasons.holders import plan_table
from simstadium.search.reasons.shares import additions, chances, few_changes, undone
from simstadium.search.reasons.trials import Trials

if TYPE_CHECKING:
    from simstadium.search.optimization import Optimum

_WIDTH = 96


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """The reason for every price in a policy's list, as `explain` returns it.

    Attributes
    ----------
    prices : DataFrame
        A row for every price that the office sets, changed or not, sorted by what it `adds`. The
        `kind` is "single", "plan" or "discount". `today` and `new` are money and `change` is a
        fraction, except for a discount, where all three are fractions of the list price.
        `tickets_today`, `tickets_new`, `revenue_today` and `revenue_new` count a discounted ticket
        under both its list price and its discount. `adds` and `share` sum to the gain and to 1.
        `sure` is the chance that the direction is right, and NaN for a price that stays or if
        nothing is uncertain. `cause` is a fixed key, `limit` any constraint that holds the price,
        and `reason` the cause in words.
    few : DataFrame
        The rows of the few changes that bring two thirds of the gain, with any others that the
        policy's constraints need beside them. It is empty if there is no gain.
    few_gain : float
        The gain from making only those changes, as a fraction of today's revenue.
    few_prices : DataFrame
        That price list, laid out as `load_prices` returns it.
    plans : DataFrame
        For each `plan` and `price_point`: the price `today` and the `new` one, the accounts that
        are `holders`, and those expected to take no plan at either price, `lost_today` and
        `lost_new`. These three are NaN if the scenario has no holders. `seats_today` and
        `seats_new` are the seats sold, to holders and to new buyers.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 500}],
    ...     "prices": {"Stand": {"Final": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.05, "game": {"Final": 2.0}}}
    ...     ],
    ... }
    >>> why = ss.optimize(club, {"constraints": {"ceiling": 35}}).explanation
    >>> why.prices["adds"].round().tolist(), round(why.few_gain, 3)
    ([2500.0, 0.0], 0.167)
    """

    prices: pd.DataFrame
    few: pd.DataFrame
    few_gain: float
    few_prices: pd.DataFrame
    plans: pd.DataFrame

    def __repr__(self) -> str:
        rest = self.prices.drop(self.few.index)
        changes = "This change" if len(self.few) == 1 else f"These {len(self.few)} changes"
        parts = [
            (f"{changes} alone would gain {self.few_gain:.2%}:", self.few),
            ("The other prices:" if len(self.few) else "The prices:", rest),
        ]
        has_types = self.prices.loc[self.prices["kind"] != "discount", "price_type"].nunique() > 1
        return "\n\n".join(
            "\n".join([heading, *(_described(row, has_types) for row in rows.to_dict("records"))])
            for heading, rows in parts
            if len(rows)
        )


def _described(row: dict[Hashable, Any], has_types: bool) -> str:
    name, form = f"{row['price_type']} discount", ".0%"
    if row["kind"] != "discount":
        name, form = f"{row['price_point']}, {row['product']}", ",.2f"
        name += f", {row['price_type']}" * has_types
    figures = f"stays at {row['today']:{form}}"
    if row["change"]:
        figures = f"{row['today']:{form}} to {row['new']:{form}}, adds {row['adds']:z,.0f}"
        figures += "" if np.isnan(row["sure"]) else f", {row['sure']:.0%} sure"
    return f"{name}: {figures}\n{indent(fill(row['reason'], _WIDTH), '    ')}"


def explain(scenario: ScenarioLike, optimum: "Optimum", seed: int = DEFAULT_SEED) -> Explanation:
    """Give the reason for every price of an optimum, and what each change adds.

    `optimum.explanation` is the same, with the default seed.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        The scenario for which the prices were found.
    optimum : Optimum
        What `optimize` returned, for any policy.
    seed : int, default 0
        The seed that scrambles the population on which other prices are tried. It barely moves the
        result, and the totals are the optimum's own.

    Returns
    -------
    Explanation
        Every price with its reason, the few changes that bring most of the gain, and the holders.

    Raises
    ------
    InputError
        If the optimum is that of a scenario with other games, seats or prices.

    Notes
    -----
    With revenue R, today's prices p and changes d, change i adds

    ```text
    d[i] * integral from 0 to 1 of dR/dp[i] at (p + t * d) dt
    ```

    Its reason comes from undoing it alone in the new list, and following the tickets and the money
    that then move between seats, plans and staying at home.

    References
    ----------
    Aumann and Shapley (1974), *Values of Non-Atomic Games*.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 500}],
    ...     "prices": {"Stand": {"Final": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.05, "game": {"Final": 2.0}}}
    ...     ],
    ... }
    >>> best = ss.optimize(club, {"constraints": {"ceiling": 35}})
    >>> ss.explain(club, best).prices.loc[0, ["cause", "limit"]].tolist()
    ['sells_out', 'ceiling (Stand: 35.00)']
    """
    check_seed(seed)
    given, own = market_of(scenario), optimum._market
    is_same = (given.products, given.categories) == (own.products, own.categories)
    if not (is_same and np.array_equal(given.prices, own.prices)):
        raise InputError(
            "optimum: it was found for a scenario with other games, seats or prices. Give the "
            "scenario that optimize was given."
        )
    return optimum.explanation if seed == DEFAULT_SEED else explanation_of(optimum, seed)


@threadpool_limits.wrap(1)
def explanation_of(optimum: "Optimum", seed: int) -> Explanation:
    market = optimum._market
    prices = read_prices(market, optimum.prices)
    trials = Trials(market, optimum.policy, prices, optimum._solution, seed)
    lines, catalog = trials.lines, market.catalog
    today, new = map(evaluator_of(market, DEFAULT_SEED).flow, (market.prices, prices))
    gain = new.revenue - today.revenue
    adds = additions(trials, gain)
    causes = Causes(trials, adds)
    reasons = [causes.of(number) for number in range(len(lines.all))]
    changed = np.flatnonzero(lines.is_changed).tolist()
    without = {n: undone(trials, n, reasons[n].is_led, adds) for n in changed}
    is_discount = np.array([line.kind == "discount" for line in lines.all])
    with np.errstate(divide="ignore", invalid="ignore"):
        change = (lines.new - lines.today) / np.where(is_discount, 1, lines.today)
    columns = {
        "price_point": [line.zone for line in lines.all],
        "product": [line.product for line in lines.all],
        "kind": [line.kind for line in lines.all],
        "price_type": [catalog.price_types[line.price_type] for line in lines.all],
        "games": [
            tuple(market.products[n] for n in trials.games_of(line.products)) for line in lines.all
        ],
        "seat_categories": [
            tuple(market.categories[n] for n in line.categories) for line in lines.all
        ],
        "today": lines.today,
        "new": lines.new,
        "change": np.where(lines.is_changed, np.where(np.isinf(change), np.nan, change), 0.0),
        "tickets_today": lines.totals(today.tickets_by_type),
        "tickets_new": lines.totals(new.tickets_by_type),
        "revenue_today": lines.totals(today.tickets_by_type * catalog.by_type(market.prices)),
        "revenue_new": lines.totals(new.tickets_by_type * catalog.by_type(prices)),
        "adds": adds,
        "share": adds / gain + 0.0 if gain else np.zeros(len(adds)),
        "sure": chances(trials, without),
        "cause": [reason.cause for reason in reasons],
        "limit": [reason.limit for reason in reasons],
        "reason": [reason.text for reason in reasons],
    }
    order = np.argsort(-adds, kind="stable")
    table = pd.DataFrame(columns).iloc[order].reset_index(drop=True)
    few = few_changes(trials, adds)
    few_prices = full_price_table(market, lines.prices(lines.with_only(few)))
    revenue = evaluation_of(market, few_prices).revenue if few else today.revenue
    return Explanation(
        table,
        table[np.isin(order, list(few))],
        revenue / today.revenue - 1 if today.revenue else np.nan,
        few_prices,
        plan_table(market, lines, today, new),
    )
