"""The `fit` function, which reads the exports, estimates demand, and then checks the result."""

from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.calibration.backtest import RUNS, SoldSeason, backtest
from simstadium.calibration.club import fit_club
from simstadium.calibration.forecast_backtest import backtest_forecasts
from simstadium.calibration.forms import Form, form_of
from simstadium.calibration.paper import fit_paper
from simstadium.calibration.results import Calibration, column_table, companions, segment_table
from simstadium.calibration.settings import ALL_AT_ONCE, GAME_BY_GAME, Settings
from simstadium.calibration.validation import NO_VALIDATION
from simstadium.calibration.verdict import verdict_on
from simstadium.errors import InputError, check_seed, listing, unknown
from simstadium.exports import Exports, History, open_exports, read_history
from simstadium.exports.customers import read_applicants
from simstadium.exports.history import Record
from simstadium.exports.remembering import remembered
from simstadium.exports.settings import SettingsLike
from simstadium.exports.venue import Venue
from simstadium.exports.years import UNKNOWN
from simstadium.files.archives import zip_of
from simstadium.files.documents import validate as checked
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file
from simstadium.progress import Progress, silent
from simstadium.scenario import SEASON
from simstadium.scenario.last_season import ALL_GAMES, LastSeason


def fit(
    exports: PathLike,
    settings: SettingsLike | None = None,
    *,
    applicants: PathLike | None = None,
    currency: str | None = None,
    validate: bool = True,
    seed: int = 0,
    out: PathLike | None = None,
    report: PathLike | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Calibrate a scenario from a ticket office's exports.

    The sale is replayed in order of time, to recover the seats and prices that each customer saw.
    Demand is then estimated from their choices, and the last season is simulated as a back-test.

    Parameters
    ----------
    exports : str or Path
        A folder or zip of exports, a workbook with a sheet for each table, or the transactions.
    settings : str, Path or dict, optional
        Settings to use in place of the fit.toml beside the exports.
    applicants : str or Path, optional
        Next season's applicant list, in the form of the customer list.
    currency : str, optional
        The sign or ISO code for sums of money, in place of that in the settings or the exports.
    validate : bool
        Whether to compare three demand models by cross-validation, which takes longer.
    seed : int
        The seed of the fit's samples and of the back-test.
    out : str or Path, optional
        Where to save the scenario. Without it, nothing is written.
    report : str or Path, optional
        Where to save the fit report. By default it goes beside `out`.
    progress : callable, optional
        A function that is called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    Calibration
        The scenario, its verdict, the estimates, the checks, and what became of every input row.

    Raises
    ------
    InputError
        If the exports or the settings cannot be read, or contradict each other.

    Notes
    -----
    The default model covers all years, with an effect for every game and seat category, and with
    logits for plan holders and new plan buyers. Single games sell by a mixed logit if customers
    decide on all games at once, and by a nested one if they come game by game. It is fitted at the
    posterior mode under normal priors, and Laplace's approximation gives the uncertainty. With
    `model = "paper"`, each segment is fitted by maximum likelihood to the last season alone.

    References
    ----------
    Arslan, Easley, Wang and Yilmaz (2020), "Data-Driven Sports Ticket Pricing for Multiple Sales
    Channels with Heterogeneous Customers".

    Examples
    --------
    Make up a season's exports with a price coefficient of -3, and estimate it. One small season
    with four prices gives only a rough estimate.

    >>> import simstadium as ss
    >>> fans = {
    ...     "name": "Fans", "channel": "presale", "size": 600, "window": [0, 10],
    ...     "quantity": {2: 1.0},
    ...     "utility": {"price": -3.0, "game": {"Derby": 1.5, "Midweek": 0.0}},
    ... }
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby", "category": "A"}, {"name": "Midweek", "category": "B"}],
    ...     "seat_categories": [
    ...         {"name": "Lower", "price_point": "Lower", "capacity": 500},
    ...         {"name": "Upper", "price_point": "Upper", "capacity": 800},
    ...     ],
    ...     "prices": {"Lower": {"A": 80, "B": 30}, "Upper": {"A": 30, "B": 20}},
    ...     "segments": [fans],
    ... }
    >>> files = ss.simulate_exports(scenario, "exports")
    >>> fitted = ss.fit("exports", validate=False)
    >>> fitted.tickets
    1430
    >>> price = fitted.estimates.set_index("term").loc["price"]
    >>> print(f"{price.estimate:.1f}, standard error {price.standard_error:.1f}")
    -4.7, standard error 1.4
    """
    check_seed(seed)
    currency = checked(Settings, {"currency": currency}, "options").currency
    opened = open_exports(exports, settings, Settings)
    if out is not None:
        _check_outputs(opened, out, report, applicants)
    audit, stated = opened.audit, opened.settings
    assert isinstance(stated, Settings)
    progress("Reading", 0, 1)
    history, form = _read(opened, stated, applicants is not None)
    stated = stated.model_copy(update={"currency": currency or history.currency})
    records, last = history.records, history.records[-1]
    opened.warn_of_unused(stated.unused(form))
    _check_price_order(opened, stated, last.venue)
    listed = None if applicants is None else _applicants(opened, applicants, last, stated)
    progress("Reading", 1, 1)
    fit_model = fit_paper if stated.model == "paper" else partial(fit_club, form)
    fitted = fit_model(history, stated, seed, audit, opened.path, progress)
    tested = backtest(
        fitted.last_season, fitted.last_record, fitted.segments, fitted.sale, seed, progress
    )
    verdict = verdict_on(fitted, tested, records, stated, audit.warnings)
    known = remembered(opened, history, is_coming=stated.model != "paper")
    progress("Testing forecasts", 0, 1)
    sold, holdout = SoldSeason(last, fitted.last_season, fitted.sale[0]), fitted.holdout
    with threadpool_limits(1):
        forecasts = backtest_forecasts(sold, holdout.earlier, holdout.scenario, records)
    progress("Testing forecasts", 1, 1)
    kept = {"forecasting": forecasts.learned, "verdict": verdict, "exports": known}
    scenario = fitted.scenario.model_copy(
        update=kept
        | {"last_season": _totals(fitted.last_record), "known_offers": fitted.scenario.offer_names}
    )
    validation = fitted.validation() if validate else NO_VALIDATION
    result = Calibration(
        name=scenario.name,
        model=stated.model,
        demand=form,
        years=[None if record.year == UNKNOWN else record.year for record in records],
        tickets=sum(record.tickets for record in records),
        revenue=round(sum(record.revenue for record in records), 2),
        comps=sum(record.comps for record in records),
        held=sum(record.held for record in records),
        responses=fitted.responses,
        appeal=fitted.appeal,
        holdout=holdout.table,
        forecast_backtest=forecasts.table,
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


def _read(exports: Exports, settings: Settings, has_applicants: bool) -> tuple[History, str]:
    """Read the exports, and choose the form of single-game demand on the way."""
    if settings.demand == GAME_BY_GAME and (has_applicants or settings.model == "paper"):
        cause = "an applicant list" if has_applicants else "the paper's model"
        raise exports.settings_error(
            "demand", f"with {cause}, customers decide on all games at once. Remove one of the two."
        )
    if settings.model == "paper":
        return read_history(exports, may_group=False, every_ticket=False), ALL_AT_ONCE
    forms: list[Form] = []

    def by_section(lines: pd.DataFrame) -> bool:
        forms.append(form := form_of(lines, settings, has_applicants))
        exports.audit.assumptions += [form.note] if len(lines) else []
        return form.name == GAME_BY_GAME

    return read_history(exports, by_section=by_section), forms[0].name


def _totals(record: Record) -> LastSeason | None:
    """Sum up a season for the review of the next, unless it was still on sale."""
    if not record.is_played.all():
        return None
    venue, orders, games = record.venue, record.orders, len(record.venue.games)
    plans = float(orders["revenue"][orders["product"] >= games].sum())
    by_point = pd.DataFrame(venue.prices.T).groupby(venue.point_of, sort=False).mean().T
    categories = venue.schedule["category"].replace("", None).to_numpy()
    prices = by_point[:games].groupby(categories).mean()
    prices.loc[ALL_GAMES], prices.loc[SEASON] = by_point[:games].mean(), by_point.iloc[-1]
    return LastSeason(
        games=games,
        single_revenue=round(max(record.revenue - plans, 0), 2),
        plan_revenue=round(plans, 2),
        prices={point: dict(prices[point].round(2)) for point in prices.columns},
    )


def _check_outputs(
    exports: Exports, out: PathLike, report: PathLike | None, applicants: PathLike | None
) -> None:
    inputs = [
        exports.settings_source,
        *(zip_of(place.path) for places in exports.places.values() for place in places),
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


def _applicants(
    exports: Exports, path: PathLike, last: Record, settings: Settings
) -> pd.DataFrame | None:
    """Read next season's applicants, without the season customers that the club model predicts."""
    listed = read_applicants(exports, path, [group.name for group in last.groups])
    seasons = [group.name for group in last.groups if group.is_season]
    if settings.model == "paper" or not (is_season := listed["segment"].isin(seasons)).any():
        return listed
    exports.audit.assumptions.append(
        f"{listing(seasons)}: their rows of the applicant list are not used. Today's holders "
        "come from the sales, and the prices decide who renews and who joins."
    )
    return None if is_season.all() else listed[~is_season]
