"""The fit's report, which is one HTML file that needs nothing else."""

from simstadium.report import fit_tables
from simstadium.report.figures.demand import plot_backtest, plot_pace
from simstadium.report.fit_tables import FitTables, formatted_measures
from simstadium.report.rendering import embedded, render
from simstadium.report.verdicts import WordedVerdict


def fit_page(fit: FitTables, verdict: WordedVerdict, forecast_note: str = "") -> str:
    actual, predicted = fit.backtest[["actual_revenue", "predicted_revenue"]].sum()
    dropped = fit.estimates[fit.estimates["dropped"] != ""]
    dropped_terms = dropped.groupby(["segment", "dropped"], sort=False)["term"].agg(", ".join)
    accounts, games = fit_tables.row_accounts(fit.rows), fit.game_validation
    holders = fit.segments["name"][fit.segments["channel"] == "season"]
    sold = fit.backtest[fit.backtest["segment"].isin(holders)].query(
        "actual_tickets + predicted_tickets > 0"
    )
    plans = list(dict.fromkeys([*sold["game"], "season"]))
    has_pace = len(fit.pace) > 0 and fit.pace["day"].max() > 0
    return render(
        "fit.html",
        fit=fit,
        verdict=verdict,
        valued_at=fit_tables.valued_at(fit),
        origin={"seed": fit.seed},
        error=predicted / actual - 1 if actual else float("nan"),
        segments=fit_tables.formatted_segments(fit),
        responses=len(fit.responses) and fit_tables.formatted_responses(fit.responses),
        appeal=len(fit.appeal) and fit_tables.formatted_appeal(fit.appeal),
        holdout=len(fit.holdout) and fit_tables.formatted_holdout(fit.holdout),
        forecasts=len(fit.forecast_backtest)
        and fit_tables.formatted_forecast_backtest(fit.forecast_backtest),
        forecast_note=forecast_note,
        statistics=fit_tables.formatted_statistics(fit.segments),
        estimates=fit_tables.formatted_estimates(fit.estimates),
        dropped=[
            f"{s}: {terms}, as {why}." for s, why, terms in dropped_terms.reset_index().to_numpy()
        ],
        scatter=embedded(plot_backtest(fit.backtest, plans)),
        pace=embedded(plot_pace(fit.pace)) if has_pace else "",
        by_game=fit_tables.formatted_backtest(fit.backtest, "game"),
        by_segment=fit_tables.formatted_backtest(fit.backtest, "segment"),
        validation=len(games) > 0
        and {
            "comparison": formatted_measures(fit.comparison),
            "overall": formatted_measures(fit.cross_validation),
            "means": formatted_measures(
                games.groupby(["segment", "model"], sort=False)
                .mean(numeric_only=True)
                .reset_index()
            ),
            "games": formatted_measures(games),
        },
        columns=fit_tables.formatted_columns(fit.columns),
        accounts=accounts[["table", "fate"]]
        .assign(count=accounts["count"].map("{:,}".format))
        .set_axis(["Table", "Used, or why set aside", "Rows"], axis=1),
        set_aside=accounts[accounts["fate"] != "used"].to_dict("records"),
    )
