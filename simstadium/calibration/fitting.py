"""`fit`, which reads the exports, replays the sale, estimates demand and checks the result."""

from functools import partial
from pathlib import Path
from typing import Any

from simstadium.calibration.club import fit_club
from simstadium.calibration.paper import fit_paper
from simstadium.calibration.results import Calibration, column_table, companions, segment_table
from simstadium.calibration.settings import Settings
from simstadium.calibration.validation import NO_VALIDATION, RUNS, Backtest, backtest
from simstadium.errors import InputError, check_seed, listing, unknown
from simstadium.exports import Exports, open_exports, read_history
from simstadium.exports.customers import read_applicants
from simstadium.exports.settings import SettingsLike
from simstadium.exports.venue import Venue
from simstadium.exports.years import UNKNOWN
from simstadium.files.documents import validate as validate_document
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file
from simstadium.progress import Progress, silent
from simstadium.scenario import Scenario
from simstadium.scenario.checks import check_scenario

_NOTABLE_ERROR = 0.03


def fit(
    exports: PathLike,
    settings: SettingsLike | None = None,
    *,
    applicants: PathLike | None = None,
    validate: bool = True,
    seed: int = 0,
    out: PathLike | None = None,
    report: PathLike | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Calibrate a scenario from a ticket office's exports: a folder, or one file or workbook.

    `settings` take the place of the fit.toml beside them. `applicants` is next season's list.
    Without `validate`, the models are not compared. With `out`, the scenario and report are saved.
    """
    check_seed(seed)
    opened = open_exports(exports, settings, Settings)
    if out is not None:
        _check_outputs(opened, out, report, applicants)
    audit, stated = opened.audit, opened.settings
    assert isinstance(stated, Settings)
    progress("Reading", 0, 1)
    history = read_history(opened, may_group=stated.model != "paper")
    records, last = history.records, history.records[-1]
    _check_price_order(opened, stated, last.venue)
    names = [group.name for group in last.groups]
    listed = None if applicants is None else read_applicants(opened, applicants, names)
    seasons = [group.name for group in last.groups if group.is_season]
    if listed is not None and stated.model != "paper" and listed["segment"].isin(seasons).any():
        listed = listed[~listed["segment"].isin(seasons)]
        audit.assumptions.append(
            f"{listing(seasons)}: their rows of the applicant list are not used. Today's holders "
            "come from the sales, and the prices decide who renews and who joins."
        )
        listed = listed if len(listed) else None
    progress("Reading", 1, 1)
    fit_model = fit_paper if stated.model == "paper" else fit_club
    fitted = fit_model(history, stated, seed, audit, partial(_scenario, opened, stated), progress)
    scenario = fitted.scenario
    tested = backtest(fitted.last_season, fitted.segments, seed, progress)
    _check_backtest(opened, tested)
    validation = fitted.validation() if validate else NO_VALIDATION
    result = Calibration(
        name=scenario.name,
        model=stated.model,
        years=[None if record.year == UNKNOWN else record.year for record in records],
        tickets=sum(record.tickets for record in records),
        revenue=round(sum(record.revenue for record in records), 2),
        comps=sum(record.comps for record in records),
        held=sum(record.held for record in records),
        responses=fitted.responses,
        appeal=fitted.appeal,
        holdout=fitted.holdout,
        price_unit=scenario.price_unit,
        seed=seed,
        warnings=audit.warnings,
        assumptions=audit.assumptions,
        segments=segment_table(scenario, fitted.segments),
        estimates=fitted.estimates,
        comparison=validation.comparison,
        cross_validation=validation.cross_validation,
        game_validation=validation.by_game,
        backtest=tested.sales,
        backtest_runs=RUNS,
        pace=tested.pace,
        columns=column_table(audit),
        rows=audit.rows(),
        scenario=scenario,
        applicants=listed,
    )
    if out is not None:
        result.save(out, report)
    return result


def _check_outputs(
    exports: Exports, out: PathLike, report: PathLike | None, applicants: PathLike | None
) -> None:
    inputs = [
        exports.settings_source,
        applicants,
        *(place.path for places in exports.places.values() for place in places),
    ]
    if Path(out).name.casefold() == "fit.toml":
        raise InputError(f"{out}: that is the name of a fit's settings. Choose another.")
    check_file(out, inputs)
    usual_report, listed = companions(out)
    check_file(report or usual_report, [*inputs, out])
    if applicants is not None:
        check_file(listed, inputs)


def _check_price_order(exports: Exports, settings: Settings, venue: Venue) -> None:
    points = list(dict.fromkeys(venue.point_of))
    for point in (p for chain in settings.price_order or () for p in chain if p not in points):
        raise exports.settings_error("price_order", unknown("price point", point, points))


def _scenario(exports: Exports, settings: Settings, content: dict[str, Any]) -> Scenario:
    path = exports.path.resolve()
    folder = path.parent.name if path.name.casefold() == "exports" else path.stem
    content = content | {
        "name": settings.name or folder.strip()[:100] or "Fitted stadium",
        "price_unit": settings.price_unit,
        "price_order": settings.price_order,
    }
    source = f"{exports.path}: the scenario made from it"
    check_scenario(scenario := validate_document(Scenario, content, source), source)
    return scenario


def _check_backtest(exports: Exports, tested: Backtest) -> None:
    actual, predicted = tested.sales[["actual_revenue", "predicted_revenue"]].sum()
    if abs(predicted - actual) > max(_NOTABLE_ERROR * actual, 3 * tested.revenue_spread):
        exports.audit.warnings.append(
            f"The back-test misses: last season simulates to {predicted:,.0f}, against "
            f"{actual:,.0f}. Look at the report's figures before trusting this scenario."
        )
