"""Segments for a year without a customer list, from its sales or from the other years' lists."""

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.folder import Exports
from simstadium.exports.transactions import ANONYMOUS, TRANSACTIONS
from simstadium.files.labels import match
from simstadium.files.words import BUYERS, SOLD, meanings
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_SEGMENTS

_MOST_MIXED = 0.1  # Of the customers, to have lines of several segments in one year.
_KEYS = ["customer", "is_season"]


def with_unlisted_years(
    exports: Exports, listed: pd.DataFrame | None, lines: pd.DataFrame, years: list[int]
) -> pd.DataFrame | None:
    """Add a list of its buyers for each year that has none. Their rows have a negative index."""
    if listed is not None and listed["year"].isna().any():
        return listed
    missing = [year for year in years if listed is None or not (listed["year"] == year).any()]
    if not missing or (
        listed is None and "segment" not in exports.audit.tables[TRANSACTIONS].columns
    ):
        return listed
    buyers = _buyers(exports, lines[lines["year"].isin(missing)])
    if listed is None:
        added = _as_sold(exports, buyers)
    else:
        added = pd.concat(_as_listed(listed, buyers, year) for year in missing)
        exports.audit.warnings.append(
            f"There is no customer list for {listing(missing)}. Its buyers keep their segments of "
            "other years, and new ones join the largest. Those who bought nothing are not known, "
            "so the size of the market is estimated. Add that list."
        )
    if added.empty:
        return listed
    added = added.assign(time=np.nan, party=np.nan).set_axis(-2 - np.arange(len(added)))
    added = added[["customer", "segment", "channel", "time", "party", "year"]]
    return added if listed is None else pd.concat([listed, added])


def _buyers(exports: Exports, lines: pd.DataFrame) -> pd.DataFrame:
    """List each year's buyers of plans and of games, with each `segment` of their lines."""
    sold = lines[lines["took_seats"] & (lines["state"] == SOLD) & (lines["price"] != 0)]
    segment = exports.labels(exports.audit.tables[TRANSACTIONS], "segment")[sold["origin"]]
    is_season = (sold["game"] == SEASON) | (sold["plan"] != "")
    return sold[["customer", "year"]].assign(is_season=is_season, segment=segment).drop_duplicates()


def _as_sold(exports: Exports, buyers: pd.DataFrame) -> pd.DataFrame:
    """Take the segments from the sales, if those describe accounts and are few enough."""
    buyers = buyers[buyers["segment"] != ""]
    heading = exports.audit.tables[TRANSACTIONS].headings["segment"]
    is_mixed = buyers.duplicated([*_KEYS, "year"])
    count = len(buyers[["segment", "is_season"]].drop_duplicates())
    if buyers["segment"].nunique() < 2:
        return buyers.iloc[:0]
    are_rates = pd.notna(meanings(buyers["segment"].to_numpy(object), BUYERS)).all()
    if are_rates and "acc" not in heading.casefold() and "segment" not in heading.casefold():
        exports.audit.assumptions.append(
            f'"{heading}" in the sales was not used. If it holds price types, rename it price_type.'
            " If it holds kinds of customer, rename it segment."
        )
        return buyers.iloc[:0]
    if is_mixed.mean() > _MOST_MIXED or count > MOST_SEGMENTS - 2:
        cause = (
            "differs between one customer's lines"
            if count < MOST_SEGMENTS - 1
            else "has too many values"
        )
        exports.audit.warnings.append(
            f'"{heading}" in the sales gave no segments, since it {cause}. Group its values in '
            "fit.toml, under [values.segment], or add a customer list."
        )
        return buyers.iloc[:0]
    exports.audit.assumptions.append(
        f'There is no customer list, so "{heading}" in the sales gave the segments. To do without, '
        'write segment = "" in fit.toml, under [columns.transactions].'
    )
    buyers, stated = buyers[~is_mixed], list(exports.settings.segments)
    place = match(buyers["segment"], stated)
    return buyers.assign(
        segment=np.where(place < 0, buyers["segment"], np.array([*stated, ""], object)[place]),
        channel=np.where(buyers["is_season"], SEASON, "presale"),
    )


def _as_listed(listed: pd.DataFrame, buyers: pd.DataFrame, year: int) -> pd.DataFrame:
    """Give a year's buyers the segment and channel of their row in the nearest year's list."""
    own = buyers[(buyers["year"] == year) & ~buyers["customer"].str.startswith(ANONYMOUS)]
    nearest = listed.iloc[np.argsort((listed["year"] - year + 0.25).abs(), kind="stable")]
    found = []
    for is_season, people in own.drop_duplicates(_KEYS).groupby("is_season"):
        is_of_kind = (nearest["channel"] == SEASON) == is_season
        rows = nearest[is_of_kind | (nearest["channel"] == "")].drop_duplicates("customer")
        if len(rows):
            place = match(people["customer"], rows["customer"])
            kinds = rows.groupby(["segment", "channel"]).ngroup().to_numpy()
            seen = kinds[place[place >= 0]] if (place >= 0).any() else kinds
            usual = int((kinds == np.bincount(seen).argmax()).argmax())
            rows = rows.iloc[np.where(place < 0, usual, place)]
            channel = rows["channel"].replace("", SEASON if is_season else "presale")
            found.append(rows.assign(customer=people["customer"].to_numpy(), channel=channel))
    return pd.concat(found).assign(year=year) if found else listed.iloc[:0]
