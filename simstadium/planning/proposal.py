"""A policy's prices with all that is said about them, so that every output says the same."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from simstadium.evaluation import Evaluation, evaluate
from simstadium.report.names import Names
from simstadium.report.reason_tables import few_sentence, gain_words
from simstadium.report.study_tables import holder_sentence
from simstadium.report.tables import percent
from simstadium.scenario import Scenario
from simstadium.search import Explanation, Optimum, explain, optimize
from simstadium.search.policy import why_held


@dataclass(frozen=True, eq=False)
class Proposal:
    scenario: Scenario
    optimum: Optimum

    @cached_property
    def names(self) -> Names:
        return Names(self.scenario.to_dict())

    @cached_property
    def explanation(self) -> Explanation:
        return explain(self.scenario, self.optimum)

    @cached_property
    def today(self) -> Evaluation:
        return evaluate(self.scenario)

    @cached_property
    def reasons(self) -> pd.DataFrame:
        """The explanation's rows, each marked if it `is_few`."""
        rows = self.explanation.prices
        lists = {column: rows[column].map(list) for column in ("games", "seat_categories")}
        return rows.assign(is_few=rows.index.isin(self.explanation.few.index), **lists)

    @property
    def changes_nothing(self) -> bool:
        return not (self.reasons["change"] != 0).any()

    @property
    def gain(self) -> dict[str, float]:
        return _quoted(self.optimum)

    @cached_property
    def few_gain(self) -> dict[str, float] | None:
        """The few changes' gain over the same draws as `gain`, unless they are none or all."""
        if len(self.explanation.few) in (0, (self.reasons["change"] != 0).sum()):
            return None
        return _quoted(optimize(self.scenario, lambda _: self.explanation.few_prices))

    @property
    def headline(self) -> str:
        if self.changes_nothing:
            policy = self.optimum.policy
            if why_held(policy, self.scenario):
                return "Keep today's prices. The fit is not good enough to change them by."
            why = f" Policy {policy.name} found no change worth making."
            return "Keep today's prices." + why * (policy.prices == "optimal")
        return (
            "Allowing for uncertainty, the new prices gain "
            f"{gain_words(self.gain, self.today.revenue, self.names)} next season."
        )

    @property
    def side_effects(self) -> str:
        if self.changes_nothing:
            return ""
        best = self.optimum
        lost = best.holders_lost, best.later_revenue_lost, best.later_seasons
        attendance = f"Attendance changes by {percent(best.attendance_change, 1)}."
        return f"{attendance} {holder_sentence(*lost, self.names)}".strip()

    @property
    def few_sentence(self) -> str:
        return few_sentence(self.reasons, self.few_gain, self.today.revenue, self.names)


def _quoted(optimum: Optimum) -> dict[str, float]:
    low, high = optimum.gain_interval
    return {"mean_gain": optimum.mean_gain, "gain_low": low, "gain_high": high}
