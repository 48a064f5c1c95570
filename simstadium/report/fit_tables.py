"""A fit's result tables, and the forms in which people read them."""

from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
import pandas as pd

from simstadium.report.tables import percent

_HEADINGS = {
    "segment": ("Segment", "{}"),
    "model": ("Model", "{}"),
    "game": ("Game", "{}"),
    "log_likelihood": ("Log-likelihood", "{:,.1f}"),
    "mcfadden_r2": ("McFadden's R²", "{:.2%}"),
    "aic": ("AIC", "{:,.0f}"),
    "bic": ("BIC", "{:,.0f}"),
    "mae": ("MAE", "{:.2%}"),
    "smape": ("SMAPE", "{:.1%}"),
    "mape_half": ("MAPE0.5", "{:.2%}"),
    "mape_large": ("MAPE_L", "{:.1%}"),
    "ape_no_purchase": ("APE, no purchase", "{:.1%}"),
    "ape_revenue": ("APE, revenue", "{:.1%}"),
}
_MEASURES = {
    "elasticity": "Price elasticity",
    "renewal_rate": "Renewal rate",
    "lapsed_share": "Lapsed who buy single games",
}
_BASES = {"data": "the data", "prior": "the prior", "data and prior": "the data and the prior"}


@dataclass(frozen=True, eq=False, repr=False)
class FitTables:
    """The tables of a fit's report. The `Calibration` that `fit` returns has them all.

    Attributes
    ----------
    name : str
        The scenario's name.
    tickets : int
        The paid tickets read, over all years and net of returns. A season ticket counts once.
    revenue : float
        What was paid for them.
    comps : int
        The complimentary tickets, which are taken off capacity.
    held : int
        The seats held back, which are taken off capacity.
    price_unit : float
        The amount of money that price coefficients are per.
    seed : int
        The seed of the fit.
    warnings : list of str
        What to know before setting prices with this scenario.
    assumptions : list of str
        What was assumed where the exports were silent.
    segments : DataFrame
        Each segment's size and purchases in the last season.
    estimates : DataFrame
        Each segment's coefficients, with standard errors.
    comparison : DataFrame
        Three models' fit to all the data. This and the next two are empty without validation.
    cross_validation : DataFrame
        The models' errors on held-out customers, over all games.
    game_validation : DataFrame
        The same errors by game.
    backtest : DataFrame
        Last season's actual and simulated sales, by segment, game and seat category.
    backtest_runs : int
        The number of seasons simulated for the back-test.
    pace : DataFrame
        Actual and simulated single-game tickets sold, by day.
    columns : DataFrame
        Each input file, with the columns that were read and those that were not.
    rows : DataFrame
        Every input row, with its `fate`: "used", or the reason that it was set aside.
    model : str
        The model that was fitted, "club" or "paper".
    demand : str
        The form of single-game demand, "all at once" or "game by game".
    years : list
        The year of each season read, or None where nothing dates it.
    responses : DataFrame
        Price elasticities and renewal rates, with 95% intervals. The paper's model has none.
    appeal : DataFrame
        The forecast of each coming game's appeal, with 95% intervals.
    holdout : DataFrame
        The last season as forecast from the earlier ones, if there are any.
    forecast_backtest : DataFrame
        How `forecast` and pick-up would have done on some days of the last season, and last on all
        of them: the `error` in games' remaining tickets, and the share of intervals that `held`.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> files = ss.simulate_exports(scenario, "exports")
    >>> fitted = ss.fit("exports", validate=False)
    >>> fitted.tickets, fitted.rows["fate"].unique().tolist()
    (153, ['used'])
    """

    name: str
    tickets: int
    revenue: float
    comps: int
    held: int
    price_unit: float
    seed: int
    warnings: list[str]
    assumptions: list[str]
    segments: pd.DataFrame
    estimates: pd.DataFrame
    comparison: pd.DataFrame
    cross_validation: pd.DataFrame
    game_validation: pd.DataFrame
    backtest: pd.DataFrame
    backtest_runs: int
    pace: pd.DataFrame
    columns: pd.DataFrame
    rows: pd.DataFrame
    model: str = field(default="paper", kw_only=True)
    demand: str = field(default="all at once", kw_only=True)
    years: list[int | None] = field(default_factory=list, kw_only=True)
    responses: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    appeal: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    holdout: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    forecast_backtest: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)


def _text(values: pd.Series, form: str) -> list[str]:
    return ["-" if pd.isna(value) else form.format(value) for value in values]


def valued_at(fit: FitTables) -> str:
    """Say at which prices the checks against the last season value its tickets."""
    return "at the mean prices on offer" if fit.demand == "game by game" else "at list prices"


def formatted_segments(fit: FitTables) -> pd.DataFrame:
    """Format a fit's segments as text, for printing.

    Parameters
    ----------
    fit : FitTables
        The result of `fit`.

    Returns
    -------
    DataFrame
        Each segment's customers, buyers, tickets, model and price coefficient.

    Examples
    --------
    >>> from simstadium.report import formatted_segments
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> files = ss.simulate_exports(scenario, "exports")
    >>> fitted = ss.fit("exports", validate=False)
    >>> formatted_segments(fitted)[["Segment", "Customers", "Buyers", "Tickets"]]
      Segment Customers Buyers Tickets
    0    Fans       100     65     153
    """
    segments = fit.segments
    price = (
        fit.estimates[fit.estimates["term"] == "price"].set_index("segment").loc[segments["name"]]
    )
    unit = segments["channel"].map(lambda channel: " a game" if channel == "visit" else "")
    basis = segments["size_basis"].map(lambda word: "" if word == "listed" else f" ({word})")
    return pd.DataFrame(
        {
            "Segment": segments["name"],
            "Channel": segments["channel"],
            "Customers": _text(segments["size"], "{:,}") + unit + basis,
            "Buyers": _text(segments["buyers"], "{:,}"),
            "Tickets": _text(segments["tickets"], "{:,}"),
            "Model": segments["model"],
            "Price coefficient (SE)": _with_errors(price),
        }
    )


def formatted_responses(responses: pd.DataFrame) -> pd.DataFrame:
    forms = ["{:.2f}" if measure == "elasticity" else "{:.0%}" for measure in responses["measure"]]
    rows = list(zip(forms, responses.to_dict("records"), strict=True))
    return pd.DataFrame(
        {
            "Segment": responses["segment"],
            "Measure": responses["measure"].map(_MEASURES),
            "Estimate": [form.format(row["estimate"]) for form, row in rows],
            "95% interval": [
                f"{form} to {form}".format(row["low"], row["high"]) for form, row in rows
            ],
            "Comes from": responses["basis"].map(_BASES),
        }
    )


def formatted_appeal(appeal: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Game": appeal["game"],
            "Category": appeal["category"],
            "Appeal": _text(appeal["appeal"], "{:+z.2f}"),
            "95% interval": [
                f"{a:+z.2f} to {b:+z.2f}" for a, b in appeal[["low", "high"]].to_numpy()
            ],
        }
    )


def formatted_holdout(holdout: pd.DataFrame) -> pd.DataFrame:
    """Format the holdout table, with no sign on errors that sum absolute differences."""
    signs = np.where(holdout["actual"].isna(), "{:.1%}", "{:+z.1%}")
    errors = {
        heading: [form.format(value) for form, value in zip(signs, holdout[column], strict=True)]
        for heading, column in (
            ("Our error", "forecast_error"),
            ("Error of “the same as last year”", "last_year_error"),
        )
    }
    return pd.DataFrame(
        {
            "Measure": holdout["measure"].str.capitalize(),
            "Sold": _text(holdout["actual"], "{:,.0f}"),
            "Our forecast": _text(holdout["forecast"], "{:,.0f}"),
            "The year before": _text(holdout["last_year"], "{:,.0f}"),
        }
        | errors
    )


def formatted_forecast_backtest(table: pd.DataFrame) -> pd.DataFrame:
    shares = {
        "Our error": "error",
        "Pick-up's error": "pick_up_error",
        "Our intervals held": "held",
        "Pick-up's held": "pick_up_held",
    }
    return pd.DataFrame(
        {
            "Forecast on": table["date"].replace("", "All these days"),
            "Games": table["games"],
            "Tickets to come": _text(table["sold"], "{:,.0f}"),
        }
        | {heading: _text(table[column], "{:.0%}") for heading, column in shares.items()}
    )


def formatted_statistics(segments: pd.DataFrame) -> pd.DataFrame:
    rows = [
        [
            row["name"],
            measure.title(),
            *(
                f"{row[f'{measure}_{key}']:,.2f}".replace("nan", "-")
                for key in ("mean", "std", "min", "max")
            ),
        ]
        for row in segments.to_dict("records")
        for measure in ("games", "price", "quantity")
        if not pd.isna(row[f"{measure}_mean"])
    ]
    return pd.DataFrame(rows, columns=["Segment", "Measure", "Mean", "SD", "Minimum", "Maximum"])


def _with_errors(estimates: pd.DataFrame) -> list[str]:
    return [
        "dropped"
        if np.isnan(value)
        else "0"
        if abs(value) + error < 1e-9
        else f"{value:,.0f} ({error:,.0f})"
        if abs(value) >= 100
        else f"{value:#.3g} ({error:#.2g})"
        for value, error in estimates[["estimate", "standard_error"]].to_numpy()
    ]


def formatted_estimates(estimates: pd.DataFrame) -> pd.DataFrame:
    """Format the estimates with terms down, kind by kind, and segments across."""
    kinds = [
        "price",
        "nest",
        "distance",
        "var",
        "cov",
        "season",
        "held",
        "same_seats",
        "plan",
        "direction",
        "game",
        "seats_left",
        "quantity",
    ]
    rank = {kind: n for n, kind in enumerate(kinds)}
    terms = sorted(
        estimates["term"].unique(), key=lambda term: rank.get(term.split(".")[0], len(rank))
    )
    grid = estimates.assign(text=_with_errors(estimates)).pivot(
        index="term", columns="segment", values="text"
    )
    grid = grid.loc[terms, estimates["segment"].unique()].fillna("")
    return grid.reset_index(names="Term", allow_duplicates=True)


def formatted_measures(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {_HEADINGS[key][0]: _text(table[key], _HEADINGS[key][1]) for key in table.columns}
    )


def formatted_backtest(backtest: pd.DataFrame, by: str) -> pd.DataFrame:
    totals = backtest.groupby(by, sort=False).sum(numeric_only=True)
    totals = totals[totals.any(axis=1)]
    error = (
        totals["predicted_revenue"] / totals["actual_revenue"].where(totals["actual_revenue"] > 0)
        - 1
    )
    return pd.DataFrame(
        {
            by.title(): totals.index,
            "Tickets sold": _text(totals["actual_tickets"], "{:,.0f}"),
            "Predicted tickets": _text(totals["predicted_tickets"], "{:,.0f}"),
            "Revenue": _text(totals["actual_revenue"], "{:,.0f}"),
            "Predicted revenue": _text(totals["predicted_revenue"], "{:,.0f}"),
            "Error": [percent(value, 1) for value in error],
        }
    )


def formatted_columns(columns: pd.DataFrame) -> pd.DataFrame:
    """Format the columns read, naming files without their folders, since the report may travel."""
    named = columns.assign(source=[PurePath(source).name for source in columns["source"]])
    return named.set_axis(["Table", "File", "Columns read", "Not read"], axis=1)


def row_accounts(rows: pd.DataFrame) -> pd.DataFrame:
    """List the rows of each table and outcome as ranges, and by file for a table in parts."""
    is_split = rows.groupby("table")["source"].transform("nunique") > 1
    files = rows["source"].map(
        {source: PurePath(source).name for source in rows["source"].unique()}
    )
    rows = rows.assign(table=rows["table"].where(~is_split, files))
    accounts = [
        [table, fate, len(own), _ranges(own.to_numpy())]
        for (table, fate), own in rows.groupby(["table", "fate"], sort=False)["row"]
    ]
    return pd.DataFrame(accounts, columns=["table", "fate", "count", "rows"])


def _ranges(numbers: np.ndarray) -> str:
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    ends = zip(
        numbers[np.r_[0, breaks + 1]].tolist(), numbers[np.r_[breaks, -1]].tolist(), strict=True
    )
    return ", ".join(str(first) if first == last else f"{first}–{last}" for first, last in ends)
