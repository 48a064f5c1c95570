"""The study's report: the recommendation, then the evidence and the caveats."""

from typing import Any

from simstadium.report import study_tables
from simstadium.report.figures import policies, stadium
from simstadium.report.rendering import embedded, render
from simstadium.report.results import StudyTables
from simstadium.report.tables import formatted_grid


def page(study: StudyTables) -> str:
    ranked = study.results.sort_values("simulated_revenue", ascending=False, kind="stable")
    ranked = ranked.sort_values("name", key=lambda names: names != study.lead, kind="stable")
    figures = {
        "stadium": embedded(stadium.stadium(study)),
        "sell_through": embedded(policies.sell_through(study), is_narrow=True),
        "check": embedded(policies.evaluator_check(study), is_narrow=True),
    }
    if len(ranked) > 1:
        figures["gains"] = embedded(policies.gains(study), is_narrow=True)
    if not study.keeps_todays_prices:
        figures["changes"] = embedded(policies.price_changes(study))
        figures["revenue"] = embedded(policies.revenue_changes(study))
    return render(
        "study.html",
        study=study,
        origin=study.origin,
        best=ranked.iloc[0].to_dict(),
        today=study.results.iloc[0].to_dict(),
        figures=figures,
        merged=study_tables.key_to(policies.change_groups(study, study.lead)),
        spending=list(study_tables.spend_sentences(study)),
        results=study_tables.formatted_results(study),
        advice=study_tables.advice_sentences(study),
        ranking=None if study.doubts is None else study_tables.formatted_ranking(study.doubts),
        doubts=study_tables.formatted_doubts(study.results.iloc[1:]),
        policies=[_section(study, name) for name in ranked["name"]],
    )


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
        "constraints": study_tables.formatted_constraints(study.shadow_prices[name]),
        "payers": study_tables.formatted_payers(study.segments[name]),
        "bid_prices": formatted_grid(study.bid_prices[name], "bid_price"),
        "games": study_tables.formatted_games(study.games[name]),
    }
