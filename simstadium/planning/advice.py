"""`advise`: from a ticket office's exports to a price book, in one step."""

import textwrap
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from simstadium.calibration import Calibration, fit
from simstadium.errors import InputError
from simstadium.exports.settings import SettingsLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file, check_folder, replacing_together
from simstadium.planning.price_book import Background, write_book
from simstadium.planning.proposal import Proposal
from simstadium.progress import Progress, silent
from simstadium.report import StudyTables, save_results
from simstadium.report.reason_tables import formatted_reasons
from simstadium.runs import study
from simstadium.runs.replications import check_runs
from simstadium.scenario import Scenario, save_prices
from simstadium.search import Optimum, PolicyLike, load_policy

FILES = {
    "scenario": "scenario.toml",
    "fit_report": "fit-report.html",
    "prices": "prices.csv",
    "price_book": "price-book.xlsx",
    "report": "report.html",
}
_FIRST_CHANGES = "first-changes.csv"
_MOST_PRINTED = 8


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """Next season's prices, with what they gain and why, as `advise` returns them.

    Attributes
    ----------
    verdict : str
        The grade of the fit: "sound", "weak" or "unsound".
    gain : float
        The gain to quote, as a fraction of the revenue at today's prices. It allows for
        uncertainty, so it is the optimum's `mean_gain`.
    gain_interval : tuple of float
        Its 95% interval.
    prices : DataFrame
        The new price list, laid out as `load_prices` returns it.
    scenario : Scenario
        The coming season, as fitted.
    calibration : Calibration
        The fit, with its estimates, checks and warnings.
    optimum : Optimum
        The search's result. Its `explanation` has the reason for every price.
    tables : StudyTables
        Everything from which the report and the figures are made.
    """

    calibration: Calibration
    tables: StudyTables
    _proposal: Proposal = field(kw_only=True)

    @property
    def scenario(self) -> Scenario:
        return self._proposal.scenario

    @property
    def optimum(self) -> Optimum:
        return self._proposal.optimum

    @property
    def prices(self) -> pd.DataFrame:
        return self.optimum.prices

    @property
    def verdict(self) -> str:
        return self.calibration.verdict

    @property
    def gain(self) -> float:
        return self.optimum.mean_gain

    @property
    def gain_interval(self) -> tuple[float, float]:
        return self.optimum.gain_interval

    def save(self, folder: PathLike) -> None:
        """Write the scenario, the prices, the workbook and both reports, all together."""
        paths = {key: Path(folder, name) for key, name in FILES.items()}
        background = Background(
            sources=[self._what_was_read],
            assumptions=self.calibration.assumptions,
            warnings=self.tables.warnings[self.tables.lead],
            simulated_gain=self.tables.results["simulated_gain"].iloc[-1],
        )
        with replacing_together(folder):
            self.calibration.save(paths["scenario"], paths["fit_report"])
            save_prices(self.prices, paths["prices"])
            if self._proposal.few_sentence:
                save_prices(self.optimum.explanation.few_prices, Path(folder, _FIRST_CHANGES))
            write_book(self._proposal, background, paths["price_book"])
            save_results(self.tables, folder)

    @property
    def _what_was_read(self) -> str:
        read = self.calibration
        revenue = self._proposal.names.price(read.revenue)
        return f"Read {read.tickets:,} tickets and revenue {revenue}. Check both against the books."

    def __repr__(self) -> str:
        proposal, verdict = self._proposal, self.scenario.verdict
        lines = [self._what_was_read, verdict.headline if verdict else "", ""]
        lines += filter(None, [proposal.headline, proposal.side_effects])
        few = formatted_reasons(proposal.reasons[proposal.reasons["is_few"]], proposal.names)
        if len(few):
            lines += ["", proposal.few_sentence or "The changes:"]
        for seats, product, today, new, _, adds, _, reason in few.to_numpy()[:_MOST_PRINTED]:
            lines.append(f"  {seats} / {product}: {today} to {new}, adds {adds}")
            lines.append(textwrap.indent(textwrap.fill(reason, 94), "      "))
        if len(few) > _MOST_PRINTED:
            lines.append(f"  The price book has the other {len(few) - _MOST_PRINTED}.")
        return "\n".join(lines)


def advise(
    exports: PathLike,
    policy: PolicyLike = "recommended",
    *,
    settings: SettingsLike | None = None,
    currency: str | None = None,
    runs: int = 50,
    seed: int = 0,
    trust_fit: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Advice:
    """Fit past sales, find next season's prices, check them in the simulator, and give reasons.

    Parameters
    ----------
    exports : str or Path
        A folder, zip file or workbook of exports, or a file of transactions.
    policy : Policy, str, path, dict or callable, default "recommended"
        Anything that `optimize` accepts as a policy.
    settings : str, Path or dict, optional
        Settings to use in place of the fit.toml beside the exports.
    currency : str, optional
        The sign or ISO code to show before sums of money. By default it comes from the exports or
        the settings. Nothing is converted.
    runs : int, default 50
        The number of seasons simulated at today's prices and at the new ones.
    seed : int, default 0
        The seed of every random draw. The same seed gives the same result.
    trust_fit : bool, default False
        Whether a cautious policy, such as "recommended", changes prices even on an unsound fit.
    out : str or Path, optional
        A folder for scenario.toml, prices.csv, price-book.xlsx, report.html and the fit's report.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Advice
        The verdict on the fit, the prices, their gain with its interval, and the reasons.

    Raises
    ------
    InputError
        If the exports, the settings or the policy cannot be used. The policy's file and the folder
        are checked before the fit.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Derby", "category": "A"}, {"name": "Midweek", "category": "B"}],
    ...     "seat_categories": [
    ...         {"name": "Lower", "price_point": "Lower", "capacity": 500},
    ...         {"name": "Upper", "price_point": "Upper", "capacity": 800},
    ...     ],
    ...     "prices": {"Lower": {"A": 80, "B": 30}, "Upper": {"A": 30, "B": 20}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "presale", "size": 600, "window": [0, 10],
    ...          "quantity": {2: 1.0}, "utility": {"price": -0.03, "game": {"Derby": 1.5}}}
    ...     ],
    ... }
    >>> files = ss.simulate_exports(club, "exports")
    >>> advice = ss.advise("exports", runs=2)
    >>> advice.verdict, len(advice.prices)
    ('weak', 6)
    """
    check_runs(runs, seed)
    name = load_policy(policy).name
    if out is not None:
        _check_out(exports, out)
    fitted = fit(exports, settings, currency=currency, seed=seed, progress=progress)

    def checking(task: str, done: int, total: int) -> None:
        # The fit's back-test has already reported under that name.
        progress("Checking in the simulator" if task == "Simulating" else task, done, total)

    studied = study(
        fitted.scenario, [policy], runs=runs, seed=seed, trust_fit=trust_fit, progress=checking
    )
    proposal = Proposal(fitted.scenario, studied.optima[name])
    progress("Finding the reasons", 0, 1)
    tables = replace(
        studied.tables,
        recommended=name,  # The report is about this policy, even if today's prices earn more.
        doubts=None if proposal.changes_nothing else proposal.optimum.doubts,
        later_seasons=proposal.optimum.later_seasons,
        reasons=proposal.reasons,
        few_gain=proposal.few_gain,
        holders=proposal.explanation.plans,
    )
    progress("Finding the reasons", 1, 1)
    advice = Advice(fitted, tables, _proposal=proposal)
    if out is not None:
        progress("Writing the price book", 0, 1)
        advice.save(out)
        progress("Writing the price book", 1, 1)
    return advice


def _check_out(exports: PathLike, out: PathLike) -> None:
    check_folder(out)
    if isinstance(exports, str | Path) and Path(exports).resolve() == Path(out).resolve():
        raise InputError(
            f"{out}: this folder holds the exports, and the next fit would take the new prices "
            "for one of them. Give another folder."
        )
    for name in FILES.values():
        check_file(Path(out, name))
