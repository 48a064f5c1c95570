"""`simulate_gain`: one price list against today's, on the same simulated customers."""

from typing import NamedTuple

from simstadium.files.tables import TableLike
from simstadium.progress import Progress, silent
from simstadium.runs.replications import Replications, Simulation, check_runs, stage_if_needed
from simstadium.runs.statistics import paired_gain
from simstadium.runs.workers import Executor
from simstadium.scenario import ScenarioLike, market_of, source_of
from simstadium.scenario.calendar import Calendar, read_calendar
from simstadium.simulation import choose_engine


class SimulatedGain(NamedTuple):
    """What a price list gains over today's in the simulator.

    Attributes
    ----------
    gain : float
        The gain in mean revenue, as a fraction of today's.
    gain_ci : tuple of float
        Its 95% confidence interval. This covers the chance in the simulated seasons, and not the
        uncertainty of the scenario.
    new, today : Simulation
        The seasons at each price list.
    """

    gain: float
    gain_ci: tuple[float, float]
    new: Simulation
    today: Simulation


def simulate_gain(
    scenario: ScenarioLike,
    prices: TableLike,
    *,
    runs: int = 200,
    seed: int = 0,
    workers: int = 1,
    progress: Progress = silent,
) -> SimulatedGain:
    """Simulate a price list and today's on common random numbers, and compare their revenues.

    Pairing the seasons gives a far narrower interval than two separate simulations would. The
    figures are those of a `study` with the same `runs` and `seed`.

    Parameters
    ----------
    scenario : Scenario, path, bundled name or dict
        The stadium, with today's prices.
    prices : path or DataFrame
        The price list, with or without dated rows.
    runs : int
        The seasons to simulate at each price list.
    seed : int
        The same seed gives the same result.
    workers : int
        The processes that share the work.
    progress : callable, optional
        Called with a task's name, the steps done and the steps in all.

    Returns
    -------
    SimulatedGain

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.runs import simulate_gain
    >>> prices = ss.load_prices("college-football").eval("price = price * 1.05")
    >>> low, high = simulate_gain("college-football", prices, runs=5).gain_ci
    >>> 0 < low < high < 0.05
    True
    """
    check_runs(runs, seed)
    executor, market = Executor(workers), market_of(scenario)
    stage = stage_if_needed(market, source_of(scenario))
    price_lists = [Calendar.fixed(market.prices), read_calendar(market, prices)]
    plan = Replications(market, price_lists, seed, choose_engine("auto", stage is not None), stage)
    today, new = plan.run(runs, executor, progress)
    return SimulatedGain(*paired_gain(new.run_revenues, today.run_revenues), new, today)
