"""The verdict on a fit: whether it is good enough to set prices by, why, and what would mend it.

Every threshold here is assumed. docs/method/calibration.md gives the reasoning for each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.backtest import Backtest, Holdout
from simstadium.calibration.raw_response import NEARLY_FULL, raw_response
from simstadium.calibration.results import Fitted
from simstadium.calibration.settings import Settings
from simstadium.errors import listing
from simstadium.exports.audit import counted
from simstadium.exports.history import Record
from simstadium.files.display import money
from simstadium.scenario import SEASON, Scenario, market_of, priors
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.verdict import GRADES, Finding, Grade, Verdict


class Thresholds(NamedTuple):
    """How large a fault must be to make a fit weak, and to make it unsound."""

    weak: float
    unsound: float = np.inf

    def grade(self, fault: float) -> Grade:
        return "unsound" if fault > self.unsound else "weak" if fault > self.weak else "sound"


# Misses count only as far as they go beyond chance. Those of totals are the larger over the
# smaller less 1, so that halving and doubling weigh the same.
_BACKTEST = Thresholds(0.03, 0.15)
_FORECAST_REVENUE = Thresholds(0.08, 0.25)
_FORECAST_TICKETS = Thresholds(0.15, 0.5)
_FORECAST_BY_GAME = Thresholds(0.25, 0.5)
_PATTERN_OF_GAMES = Thresholds(0.05)  # For a forecast that does no better than the games' mean.
_BEHIND_LAST_YEAR = Thresholds(0.03, 0.15)
_OUTSIDE_THE_MODEL = Thresholds(0.1, 0.5)
_NOT_PAID = Thresholds(0.1, 0.5)
_BEYOND_THE_RANGE = Thresholds(1.0, 2.0)  # An elasticity, as a multiple of the nearer end.
_RAW_RESPONSE = Thresholds(priors.GAME_ELASTICITY[1], 0.0)
_ERRORS = 2  # The standard errors that chance is allowed.
_MATERIAL = 0.1  # The share of revenue under which some sales cannot spoil a verdict.
_MOSTLY = 0.75  # The part of the misses by game that makes them a miss of the whole season.
_ALIKE = 0.005  # Errors that differ by less are called the same.


class Kind(NamedTuple):
    """One kind of ticket, with what is expected of its elasticity."""

    name: str
    prior: str  # its key under [priors]
    usual: tuple[float, float]
    from_data: float  # the least share of the prior's variance that the sales should remove
    if_unknown: str  # the remedy when they do not
    if_steep: str  # the remedy for an elasticity that is too large


_SINGLES = Kind(
    "single tickets",
    "game_elasticity",
    (-2.5, priors.GAME_ELASTICITY[1]),  # Those who buy one game respond more than a whole crowd.
    0.5,
    "Add seasons in which prices differed, or change some games' prices at random this season.",
    "Check that discounts have price types, and that seats which were not on sale are marked held.",
)
_PLANS = Kind(
    "season tickets",
    "season_elasticity",
    priors.SEASON_ELASTICITY,
    0.25,
    "Add seasons between which their prices changed, by more in some seats than in others.",
    "Check that holders keep their ids from year to year, and that nothing else drove them off.",
)
_SINCE_THE_CHANGE = (
    "Check that each season's exports are whole. If the club changed, as with a promotion or a new "
    "ground, fit only the seasons since then."
)
_AT_RANDOM = "Change some games' prices at random this season, and fit again."
_DESCRIBE_GAMES = (
    "Check that sales stand under the right games, and add columns to the games table that tell "
    "big games from small ones, such as the opponent's strength or the day of the week."
)


def verdict_on(
    fitted: Fitted, tested: Backtest, records: list[Record], settings: Settings, warnings: list[str]
) -> Verdict:
    """Judge a fit to the `records` by its worst finding."""
    currency = fitted.scenario.currency
    findings = [
        *_of_forecast(fitted.holdout, records, settings, currency),
        *_of_raw_response(records),
        *_of_elasticities(_elasticities(fitted, settings), settings),
        *_of_revenue_held(fitted, tested, records[-1], currency),
        _of_backtest(tested, currency),
        *_of_seats_left(records[-1]),
    ]
    if fitted.tested_games:
        reason = (
            f"A price test in {counted(fitted.tested_games, 'game')} shows directly how far higher "
            "prices keep single-game buyers at home, so less of that is assumed."
        )
        findings.append(_finding("price test", "sound", reason, ""))
    if not fitted.converged:
        reason = "The estimates did not converge, so they and their errors may be off."
        remedy = 'Try tastes = "fixed" in fit.toml, which leaves less to estimate.'
        findings.append(_finding("convergence", "weak", reason, remedy))
    findings.sort(key=lambda finding: -GRADES.index(finding.grade))
    for number, finding in enumerate(findings):  # One cause can fail several checks.
        if any(finding.remedy == earlier.remedy for earlier in findings[:number]):
            findings[number] = finding.model_copy(update={"remedy": ""})
    return Verdict(grade=findings[0].grade, findings=findings, warnings=warnings)


def _finding(check: str, grade: Grade, reason: str, remedy: str) -> Finding:
    return Finding(check=check, grade=grade, reason=reason, remedy=remedy * (grade != "sound"))


def _worst(*grades: Grade) -> Grade:
    return max(grades, key=GRADES.index)


def _miss(predicted: float, actual: float, deviation: float) -> float:
    """Return by how much the larger total exceeds the smaller, less what chance explains."""
    return (abs(predicted - actual) - _ERRORS * deviation) / max(min(predicted, actual), 1e-9)


def _off_by(error: float) -> str:
    return f"{abs(error):.1%} too {'high' if error > 0 else 'low'}"


def _of_backtest(tested: Backtest, currency: str | None) -> Finding:
    actual, predicted = tested.sales[["actual_revenue", "predicted_revenue"]].sum()
    return _finding(
        "back-test",
        _BACKTEST.grade(_miss(predicted, actual, tested.revenue_spread)),
        f"Simulated with the fitted scenario, last season brings in {money(predicted, currency)}, "
        f"against an actual {money(actual, currency)}.",
        "The fit report's back-test shows which games and segments miss. Check their seats, prices "
        "and restrictions.",
    )


def _of_seats_left(last: Record) -> Iterator[Finding]:
    """Fault exports that cannot show which seats were left, as that then passes for price."""
    orders, sold = last.orders, np.zeros(last.venue.prices.shape)
    np.add.at(sold, (orders["product"], orders["seat"]), orders["tickets"])
    is_full = last.venue.covers.T @ sold > NEARLY_FULL * last.for_sale
    if not last.venue.has_manifest:
        reason = "Without a seat manifest, the fit cannot tell seats that sold out from dear ones."
        yield _finding("seats left", "weak", reason, "Add each section's capacity to the exports.")
    elif not last.has_times and is_full.any() and (orders["product"] < len(is_full)).any():
        reason = (
            f"Some seats nearly sold out at {is_full.any(axis=1).sum()} of {len(is_full)} games, "
            "and the sales have no times to show who could still choose them."
        )
        yield _finding("seats left", "weak", reason, "Export the time of each sale.")


def _of_forecast(
    holdout: Holdout, records: list[Record], settings: Settings, currency: str | None
) -> Iterator[Finding]:
    if holdout.table.empty:
        cause, remedy = _why_untested(records, settings)
        reason = f"The fit could not be tested on a season that it had not seen, because {cause}."
        yield _finding("forecast", "weak", reason, remedy)
        return
    last = records[-1]
    yield from _of_totals(holdout.table.set_index("measure"), last, currency)
    if len(holdout.games) > 1 and holdout.games["actual"].any():
        yield from _of_games(holdout.games, last)


def _why_untested(records: list[Record], settings: Settings) -> tuple[str, str]:
    if settings.model == "paper":
        return "the paper's model fits only one", 'Remove model = "paper" from fit.toml.'
    if len(records) == 1:
        return "the exports hold only one", "Add an earlier season's exports."
    if not records[-1].is_played.all():
        return "the last one is not over", "Fit again when it is, or leave its sales out."
    return (
        "the last one's seats differ too much from those of the year before",
        "If only their names changed, give them the same names in every season.",
    )


def _chance(amounts: pd.Series) -> float:
    """Return the deviation of the gap between two seasons' sums of such orders, if Poisson."""
    return float(np.sqrt(2 * np.square(amounts.to_numpy(float)).sum()))


def _of_totals(totals: pd.DataFrame, last: Record, currency: str | None) -> Iterator[Finding]:
    """Judge the forecast of revenue, and report that of a kind of ticket only if it is at fault."""
    orders, is_plan = last.orders, last.orders["product"] >= len(last.venue.games)
    for measure, own, column, thresholds in (
        ("revenue", orders, "revenue", _FORECAST_REVENUE),
        (_SINGLES.name, orders[~is_plan], "tickets", _FORECAST_TICKETS),
        (_PLANS.name, orders[is_plan], "tickets", _FORECAST_TICKETS),
    ):
        if measure not in totals.index:
            continue
        actual, forecast, before = (
            totals[["actual", "forecast", "last_year"]].loc[measure].to_numpy()
        )
        ours, theirs, chance = forecast / actual - 1, before / actual - 1, _chance(own[column])
        grade = thresholds.grade(_miss(forecast, actual, chance))
        remedy = _SINCE_THE_CHANGE
        if measure == "revenue":
            behind = _BEHIND_LAST_YEAR.grade(abs(ours) - abs(theirs) - chance / actual)
            remedy = remedy if grade != "sound" else _DESCRIBE_GAMES
            grade = _worst(grade, behind)
        elif grade == "sound" or _stake(own, orders) * max(forecast / actual, 1) < _MATERIAL:
            continue
        amounts = (money(n, currency if column == "revenue" else None) for n in (forecast, actual))
        reason = (
            f"Made from the earlier seasons, the forecast of {last.year}'s {measure} was "
            f"{_off_by(ours)} ({' against '.join(amounts)}). That is "
            f"{_against_last_year(abs(ours), abs(theirs))}, which was {_off_by(theirs)}."
        )
        yield _finding("forecast", grade, reason, remedy)


def _stake(own: pd.DataFrame, orders: pd.DataFrame) -> float:
    return float(own["revenue"].sum() / max(orders["revenue"].sum(), 1e-9))


def _against_last_year(ours: float, theirs: float) -> str:
    words = (
        "as close as"
        if abs(ours - theirs) < _ALIKE
        else "better than"
        if ours < theirs
        else "worse than"
    )
    return f"{words} “the same as last year”"


def _of_games(games: pd.DataFrame, last: Record) -> Iterator[Finding]:
    sold = games["actual"].sum()
    ours, theirs = (
        (games[key] - games["actual"]).abs() / sold for key in ("forecast", "last_year")
    )
    singles = last.orders[last.orders["product"] < len(last.venue.games)]
    if _stake(singles, last.orders) < _MATERIAL:
        return
    # A normal error's mean size is 0.8 of its deviation.
    chance = 0.8 * singles.groupby("product")["tickets"].agg(_chance).sum() / sold
    grade = _worst(
        _FORECAST_BY_GAME.grade(_beyond(ours.sum(), chance)),
        _BEHIND_LAST_YEAR.grade(
            (ours - theirs).sum() - (ours - theirs).std() * np.sqrt(len(games))
        ),
    )
    reason = (
        f"Game by game, the forecast of {last.year}'s single tickets missed by {ours.sum():.1%}. "
        f"That is {_against_last_year(ours.sum(), theirs.sum())}, which missed by "
        f"{theirs.sum():.1%}."
    )
    if grade != "sound":
        actual, forecast = games.loc[worst := ours.idxmax(), ["actual", "forecast"]]
        reason += f" The worst miss was {worst}: {forecast:,.0f} forecast, and {actual:,.0f} sold."
    is_all_one_way = abs(games["forecast"].sum() / sold - 1) > _MOSTLY * ours.sum()
    remedy = _SINCE_THE_CHANGE if is_all_one_way else _DESCRIBE_GAMES
    yield _finding("forecast by game", grade, reason, remedy)

    # Where games nearly sell out, even a forecast that ranks them backwards misses by little.
    shares = games / games.sum().clip(lower=1e-9)
    pattern, alike = (
        (each - shares["actual"]).abs().sum() for each in (shares["forecast"], 1 / len(games))
    )
    fault = _beyond(pattern, chance) * (pattern > alike - _ALIKE)
    if grade == "sound" and (grade := _PATTERN_OF_GAMES.grade(fault)) != "sound":
        reason = (
            f"The forecast did not tell {last.year}'s big games from its small ones. It missed "
            f"their shares of the single tickets by {pattern:.1%}, and equal shares would have "
            f"missed by {alike:.1%}."
        )
        yield _finding("forecast by game", grade, reason, _DESCRIBE_GAMES)


def _beyond(error: float, chance: float) -> float:
    return float(np.sqrt(max(error**2 - chance**2, 0)))


def _of_raw_response(records: list[Record]) -> Iterator[Finding]:
    found = raw_response(records)
    if found and (grade := _RAW_RESPONSE.grade(found.least)) != "sound":
        reason = (
            f"Where a price point cost 10% more than is usual for it and the game, it took "
            f"{abs(1.1**found.slope - 1):.1%} {'more' if found.slope > 0 else 'fewer'} orders. So "
            "prices seem to have followed demand, which hides how fans respond to them."
        )
        yield _finding("elasticity", grade, reason, _AT_RANDOM)


def _elasticities(fitted: Fitted, settings: Settings) -> pd.DataFrame:
    """List each segment's `elasticity`, its share `from_data`, and its `stake` in the revenue."""
    channels = {segment.name: segment.channel for segment in fitted.scenario.segments}
    revenues = pd.Series({own.name: own.orders["revenue"].sum() for own in fitted.segments})
    if settings.model == "paper":
        table = _without_priors(fitted.scenario, fitted.estimates)
    else:
        found = fitted.responses[fitted.responses["measure"] == "elasticity"].set_index("segment")
        table = pd.DataFrame({"elasticity": found["estimate"], "from_data": fitted.from_data})
    table = table.assign(stake=revenues / max(revenues.sum(), 1e-9)).query("stake > 0").dropna()
    return table.assign(is_plan=[channels.get(name, SEASON) == SEASON for name in table.index])


def _without_priors(scenario: Scenario, estimates: pd.DataFrame) -> pd.DataFrame:
    """Measure the paper's model, with the share that its data would remove of the usual prior."""
    market, prior = market_of(scenario), priors.of_log_size(priors.GAME_ELASTICITY)
    price = estimates[estimates["term"] == "price"].set_index("segment")
    variance = (price["standard_error"] / price["estimate"]) ** 2  # of the coefficient's log
    found = {
        segment.name: UnconstrainedDemand(market, number).elasticity()
        for number, segment in enumerate(scenario.segments)
    }
    shares = (prior.sd**2 / (prior.sd**2 + variance)).fillna(0)
    return pd.DataFrame({"elasticity": found, "from_data": shares})


def _of_elasticities(segments: pd.DataFrame, settings: Settings) -> Iterator[Finding]:
    for is_plan, own in segments.groupby("is_plan"):
        kind = _PLANS if is_plan else _SINGLES
        if own["stake"].sum() < _MATERIAL:
            continue
        if is_plan and settings.model == "paper":
            reason = (
                f"Season tickets bring in {own['stake'].sum():.0%} of the revenue, and in the "
                "paper's model their buyers never walk away, whatever the price."
            )
            yield _finding("elasticity", "weak", reason, "The default model lets them lapse.")
        else:
            yield _of_range(kind, own, settings)
            yield _of_evidence(kind, own, settings)


def _of_range(kind: Kind, segments: pd.DataFrame, settings: Settings) -> Finding:
    """Grade elasticities by how far out of range a material share of the revenue lies."""
    (low, high), source = kind.usual, "that published studies suggest"
    if kind.prior in settings.priors.model_fields_set:
        stated = np.atleast_1d(getattr(settings.priors, kind.prior))
        low, high, source = min(low, *stated), max(high, *stated), f"{source} or fit.toml allows"
    size = (-segments["elasticity"]).clip(lower=1e-9)
    ranked = segments.assign(beyond=np.maximum(size / -low, -high / size))
    ranked = ranked.sort_values("beyond", ascending=False)
    decisive = ranked["beyond"][ranked["stake"].cumsum() >= _MATERIAL - 1e-9].iloc[0]
    grade, span = _BEYOND_THE_RANGE.grade(decisive), f"the range of {low:g} to {high:g} {source}"
    outside = ranked[ranked["beyond"] > 1]
    named = listing([f"{name} ({value:z.2f})" for name, value in outside["elasticity"].items()])
    if grade == "sound":
        inside = ranked.drop(outside.index)
        mean = np.average(inside["elasticity"], weights=inside["stake"])
        reason = f"The price elasticity of {kind.name} is {mean:.2f}, within {span}."
        reason += f" That leaves out {named}, with little of the revenue." * bool(len(outside))
        return _finding("elasticity", grade, reason, "")
    is_flat = outside["elasticity"].iloc[0] > high
    reason = (
        f"The price elasticity of {kind.name} is outside {span} for {named}, with "
        f"{outside['stake'].sum():.0%} of the revenue. The fit probably "
        + ("overstates what a rise would gain." if is_flat else "overstates what a cut would gain.")
    )
    remedy = (
        f"Prices that were raised where demand was high have this effect. {_AT_RANDOM}"
        if is_flat
        else kind.if_steep
    )
    if settings.model != "paper":
        remedy += f" If you know the elasticity, set {kind.prior} under [priors] in fit.toml."
    return _finding("elasticity", grade, reason, remedy)


def _of_evidence(kind: Kind, segments: pd.DataFrame, settings: Settings) -> Finding:
    share = float(np.average(segments["from_data"], weights=segments["stake"]))
    rest = "other clubs' published figures"
    if kind.prior in settings.priors.model_fields_set:
        rest = f"the {kind.prior} in fit.toml"
    reason = (
        f"The sales settle {share:.0%} of the doubt about the elasticity of {kind.name}, which "
        f"bring in {segments['stake'].sum():.0%} of the revenue."
    )
    if (is_weak := share < kind.from_data) and settings.model != "paper":
        reason += f" So it rests largely on the prior, which is {rest}."
    return _finding("evidence", "weak" if is_weak else "sound", reason, kind.if_unknown)


def _of_revenue_held(
    fitted: Fitted, tested: Backtest, last: Record, currency: str | None
) -> Iterator[Finding]:
    paid = sum(own.orders["revenue"].sum() for own in fitted.segments)
    share = min(paid / last.revenue, 1) if last.revenue else 1.0
    yield _finding(
        "revenue held",
        _OUTSIDE_THE_MODEL.grade(1 - share),
        f"The model holds {share:.1%} of last season's revenue of {money(last.revenue, currency)}.",
        "Gains are shares of that part alone. The fit report lists the rows that were set aside, "
        "and why. Give their seats and prices in the exports.",
    )
    listed = tested.sales.groupby("game")["actual_revenue"].sum()
    products = np.array(last.venue.products, object)[last.orders["product"]]
    paid = last.orders["revenue"].groupby(products).sum().reindex(listed.index, fill_value=0)
    gaps = (paid - listed).abs()
    if (grade := _NOT_PAID.grade(gap := gaps.sum() / max(paid.sum(), 1e-9))) != "sound":
        worst = str(gaps.idxmax())
        reason = (
            f"Over last season's games and plans, the model's prices are {gap:.0%} from what was "
            f"paid. Tickets for {worst} took {money(paid[worst], currency)}, and are worth "
            f"{money(listed[worst], currency)} at those prices."
        )
        remedy = (
            "Check that the price list and the sales name the same games, and name each discount "
            "in a price_type column."
        )
        yield _finding("revenue held", grade, reason, remedy)
