"""Plans that sell under a code, such as OT23FS, in place of a game, with their name beside it."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import Audit
from simstadium.exports.calendar_years import calendar_years
from simstadium.exports.years import moved_on
from simstadium.files.labels import match
from simstadium.files.tables import Table
from simstadium.files.times import DAY
from simstadium.files.words import is_part_plan, is_season
from simstadium.scenario.schema import SEASON

_SHORT_YEAR = re.compile(r"(?<!\d)\d\d(?!\d)")
_MOST_CODES = 2  # Of one plan in a year, as for renewals and new sales.
_MOST_WITH_SEVERAL = 0.2  # The share of a plan's purchases that may be under two codes.


def with_plan_codes(audit: Audit, lines: pd.DataFrame, games: Iterable[str]) -> pd.DataFrame:
    """Make a plan on one line of each line whose game is only a code for its plan.

    A code is none of the `games`, never sells without its plan, and is all that its buyers get.
    """
    named = lines[lines["took_seats"] & (lines["game"] != SEASON)]
    plans = named.groupby("game")["plan"].agg(["nunique", "first"])
    plans = plans[(plans["nunique"] == 1) & (plans["first"] != "")]
    own = named[named["game"].isin(plans.index[match(plans.index, dict.fromkeys(games)) < 0])]
    if own.empty:
        return lines
    in_plans = named[named["plan"].isin(own["plan"])]
    # Lines without a customer cannot be told apart, so they count as one purchase.
    buyer = in_plans["customer"].mask(in_plans["customer"].str.startswith("\n"), "")
    purchase = [in_plans[key] for key in ("plan", "part", "year")] + [
        buyer,
        in_plans["time"] // DAY,
    ]
    held = in_plans.groupby(purchase, dropna=False)["game"].nunique()
    with_several = (held > 1).groupby(level=0).mean()
    # The buyers of a flexible pack may each pick one game, but those games sell singly too.
    has_games = in_plans["plan"][~in_plans["game"].isin(own["game"])]
    is_coded = (own["plan"].map(with_several) <= _MOST_WITH_SEVERAL) & ~own["plan"].isin(has_games)
    # A label such as "Single game" has many games a year, or leaves no game besides its own.
    names, year = own["plan"].to_numpy(object), calendar_years(own["time"])
    each_year = own.groupby(["plan", "part", "year", year], dropna=False)["game"]
    is_few = (each_year.transform("nunique") <= _MOST_CODES) & (is_coded.sum() < len(named))
    is_coded &= is_season(names) | is_part_plan(names) | is_few
    if not (codes := own["game"][is_coded].unique().tolist()):
        return lines
    audit.assumptions.append(
        f"{listing(codes)}: taken for the codes of the plans named beside them."
    )
    is_code = lines["game"].isin(codes)
    in_code = lines["game"].map({code: _year_of(code) for code in codes})
    in_code = in_code.where(np.abs(in_code - calendar_years(lines["time"])) <= 1)
    return lines.assign(
        game=lines["game"].mask(is_code, SEASON),
        code=lines["game"].where(is_code, ""),
        named_year=lines["named_year"].fillna(in_code),
    )


def _year_of(code: str) -> float:
    found = _SHORT_YEAR.findall(code)
    return 2000.0 + int(found[0]) if len(found) == 1 else np.nan


def plan_codes(lines: pd.DataFrame) -> dict[str, tuple[str, float]]:
    """Return each code's plan and year, or NaN for any year. Next years' codes are there too."""
    codes: dict[str, tuple[str, float]] = {}
    for code, own in lines[lines["code"] != ""].groupby("code") if "code" in lines else ():
        plan, year = own["plan"].iloc[0], own["year"].iloc[0]
        codes[str(code)] = plan, year if (own["year"] == year).all() else np.nan
    for code, (plan, year) in sorted(codes.items(), key=lambda item: -item[1][1]):
        for gap in (1, 2) if abs(_year_of(code) - year) <= 1 else ():
            later = _SHORT_YEAR.sub(f"{(_year_of(code) + gap) % 100:02.0f}", code)
            codes.setdefault(later, (moved_on(plan, gap), year + gap))
    return codes


def with_codes_named(prices: Table | None, codes: dict[str, tuple[str, float]]) -> Table | None:
    """Put the price list's rows for a code under the name and the year of its plan."""
    if prices is None or not codes:
        return prices
    plans, years = (list(prices.columns[key]) for key in ("plan", "year"))
    found, meant = match(plans, codes), list(codes.values())
    for row in np.flatnonzero(found >= 0):
        plans[row], year = meant[found[row]]
        years[row] = float(year) if np.isnan(years[row]) else years[row]
    return replace(prices, columns=prices.columns | {"plan": plans, "year": years})
