"""The study's report: the recommendation, then the evidence and the caveats."""

from typing import Any

from simstadium.report import reason_tables, study_tables
from simstadium.report.figures import policies, stadium
from simstadium.report.rendering import embedded, render
from simstadium.report.results import StudyTables

_MOST_FIRST, _MOST_LATER = 15, 60  # Changes with their reasons. The price book has them all.


def page(study: StudyTables) -> str:
    ranked = study.results.sort_values("simulated_revenue", ascending=False, kind="stable")
    ranked = ranked.sort_values("name", key=lambda names: names != study.lead, kind="stable")
    ranked = ranked.assign(mean_gain=study_tables.quoted_gains(ranked))
    first = _section(study, study.lead)
    merged = study.names.key_to(policies.change_groups(study, study.lead))
    return render(
        "study.html",
        study=study,
        origin=study.origin,
        money=study.names.money,
        best=ranked.iloc[0].to_dict(),
        today=study.results.iloc[0].to_dict(),
        figures=_figures(study),
        merged={name: games for name, games in merged.items() if first["key"].get(name) != games},
        why=_reasons(study),
        spending=list(study_tables.spend_sentences(study)),
        results=study_tables.formatted_results(study),
        advice=study_tables.advice_sentences(study),
        ranking=None if study.doubts is None else study_tables.formatted_ranking(study.doubts),
        doubts=study_tables.formatted_doubts(study.results.iloc[1:], study.names),
        policies=[first, *(_section(study, name) for name in ranked["name"].iloc[1:])],
    )


def _figures(study: StudyTables) -> dict[str, Any]:
    has_layout = stadium.has_layout(study.origin["content"]["seat_categories"])
    figures: dict[str, Any] = {
        "stadium" if has_layout else "seats": embedded(stadium.stadium(study)),
        "sell_through": embedded(policies.sell_through(study)),
        "check": embedded(policies.evaluator_check(study), is_narrow=True),
    }
    if study.results["gain"].iloc[1:].any():
        figures["gains"] = embedded(policies.gains(study), is_narrow=True)
    if not study.keeps_todays_prices:
        figures["changes"] = [embedded(ax) for ax in policies.price_changes_in_parts(study)]
        figures["revenue"] = [embedded(ax) for ax in policies.revenue_changes_in_parts(study)]
    return figures


def _reasons(study: StudyTables) -> dict[str, Any] | None:
    if (reasons := study.reasons) is None or study.holders is None or study.keeps_todays_prices:
        return None
    names, revenue = study.names, study.results["revenue"].iloc[0]
    first = reasons[reasons["is_few"]].head(_MOST_FIRST)
    later = reasons[reasons["change"] != 0].drop(first.index)
    return {
        "sentence": reason_tables.few_sentence(reasons, study.few_gain, revenue, names),
        "first": reason_tables.formatted_reasons(first, names),
        "more_of_the_few": reasons["is_few"].sum() - len(first),
        "later": reason_tables.formatted_reasons(later.head(_MOST_LATER), names),
        "left_out": max(len(later) - _MOST_LATER, 0),
        "key": reason_tables.ADDS_AND_SURE,
        "holders": reason_tables.formatted_holders(study.holders, names),
    }


def _section(study: StudyTables, name: str) -> dict[str, Any]:
    price_list, key = study_tables.policy_prices(study, name)
    names_plans = len(study.plans) > 1 or study.origin["content"].get("season_name")
    return {
        "name": name,
        "description": study.descriptions[name],
        "warnings": study.warnings[name],
        "prices": price_list,
        "key": key,
        "plans": study_tables.formatted_plans(study, name) if names_plans else None,
        "types": study_tables.formatted_price_types(study, name) if study.price_types else None,
        "discounts": study_tables.discount_sentence(study, name),
        "constraints": study_tables.formatted_constraints(study.shadow_prices[name], study.names),
        "payers": study_tables.formatted_payers(study.segments[name], study.names),
        "bid_prices": study_tables.formatted_bid_prices(study, name),
        "games": study_tables.formatted_games(study.games[name], study.names),
    }
