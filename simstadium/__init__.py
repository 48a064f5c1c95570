"""Price a stadium's season, then check the prices in a simulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simstadium.errors import InputError, InputWarning
from simstadium.version import __version__

if TYPE_CHECKING:
    from simstadium import plot
    from simstadium.calibration import Calibration, fit, simulate_exports
    from simstadium.choice import ConvergenceWarning, LogitFit, fit_logit
    from simstadium.evaluation import Evaluation, evaluate
    from simstadium.forecasting import Forecast, Rehearsal, forecast, rehearse
    from simstadium.planning import (
        Advice,
        Offer,
        PriceTest,
        Review,
        Rezoning,
        advise,
        offer,
        plan_test,
        review,
        rezone,
        save_price_book,
    )
    from simstadium.report import load_results
    from simstadium.runs import (
        Frontier,
        Simulation,
        Stress,
        Study,
        Sweep,
        frontier,
        simulate,
        stress,
        study,
        sweep,
    )
    from simstadium.scenario import (
        Scenario,
        load_prices,
        load_scenario,
        save_prices,
        save_scenario,
    )
    from simstadium.search import (
        Explanation,
        Optimum,
        Policy,
        explain,
        load_policy,
        optimize,
        save_policy,
    )

__all__ = [
    "Advice",
    "Calibration",
    "ConvergenceWarning",
    "Evaluation",
    "Explanation",
    "Forecast",
    "Frontier",
    "InputError",
    "InputWarning",
    "LogitFit",
    "Offer",
    "Optimum",
    "Policy",
    "PriceTest",
    "Rehearsal",
    "Review",
    "Rezoning",
    "Scenario",
    "Simulation",
    "Stress",
    "Study",
    "Sweep",
    "__version__",
    "advise",
    "evaluate",
    "explain",
    "fit",
    "fit_logit",
    "forecast",
    "frontier",
    "load_policy",
    "load_prices",
    "load_results",
    "load_scenario",
    "offer",
    "optimize",
    "plan_test",
    "plot",
    "rehearse",
    "review",
    "rezone",
    "save_policy",
    "save_price_book",
    "save_prices",
    "save_scenario",
    "simulate",
    "simulate_exports",
    "stress",
    "study",
    "sweep",
]

# Imported on first use, so that `simstadium --help` does not wait for numba.
_HOMES = {
    "scenario": ("Scenario", "load_prices", "load_scenario", "save_prices", "save_scenario"),
    "choice": ("ConvergenceWarning", "LogitFit", "fit_logit"),
    "evaluation": ("Evaluation", "evaluate"),
    "search": (
        "Explanation",
        "Optimum",
        "Policy",
        "explain",
        "load_policy",
        "optimize",
        "save_policy",
    ),
    "runs": (
        *("Frontier", "Simulation", "Stress", "Study", "Sweep"),
        *("frontier", "simulate", "stress", "study", "sweep"),
    ),
    "forecasting": ("Forecast", "Rehearsal", "forecast", "rehearse"),
    "planning": (
        "Advice",
        "Offer",
        "PriceTest",
        "Review",
        "Rezoning",
        "advise",
        "offer",
        "plan_test",
        "review",
        "rezone",
        "save_price_book",
    ),
    "report": ("load_results",),
    "calibration": ("Calibration", "fit", "simulate_exports"),
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("simstadium.plot")
    for package, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"simstadium.{package}"), name)
            return globals()[name]
    raise AttributeError(f"module 'simstadium' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
