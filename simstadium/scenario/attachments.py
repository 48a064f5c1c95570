"""The files that a scenario refers to: an applicant list, a seat manifest and sale rules."""

from collections.abc import Callable

from simstadium.scenario.schema import Scenario


def with_paths(scenario: Scenario, moved: Callable[[str, str], str]) -> Scenario:
    """With each path replaced by `moved`, which is given its place in the scenario and the path."""
    changes: dict[str, object] = {}
    if scenario.applicants:
        changes["applicants"] = moved("applicants", scenario.applicants)
    if sale := scenario.sale:
        rules = [
            rule.model_copy(update={"rule": moved("sale.rules", rule.rule)})
            if rule.is_file
            else rule
            for rule in sale.rules
        ]
        if (seats := sale.seats) and seats.manifest:
            seats = seats.model_copy(
                update={"manifest": moved("sale.seats.manifest", seats.manifest)}
            )
        changes["sale"] = sale.model_copy(update={"rules": rules, "seats": seats})
    return scenario.model_copy(update=changes)
