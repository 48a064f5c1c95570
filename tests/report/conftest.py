import pytest

import simstadium as ss
from tests.report import samples


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The folder of a kind of result, made when first asked for."""
    root, scenario = tmp_path_factory.mktemp("results"), samples.scenario()

    def fit(out):
        ss.simulate_exports(scenario, root / "exports")
        ss.fit(root / "exports", out=out / "fitted.toml", report=out / "report.html")

    def forecast(out):
        ss.simulate_exports(scenario, root / "sales")
        ss.forecast(scenario, root / "sales", as_of=10, runs=5, out=out)

    makers = {
        "study": lambda out: ss.study(scenario, ["tiered", "optimal"], runs=60, out=out),
        "frontier": lambda out: ss.frontier(scenario, points=2, out=out),
        "stress": lambda out: ss.stress(scenario, samples.PLAN, runs=2, out=out),
        "sweep": lambda out: ss.sweep({"scenario": scenario, **samples.SWEEP}, out=out),
        "zoning": lambda out: ss.rezone(scenario, "optimal", price_points=3, out=out),
        "fit": fit,
        "forecast": forecast,
        "rehearsal": lambda out: ss.rehearse(scenario, every_days=[15], runs=2, out=out),
    }

    def folder_of(kind):
        if not (root / kind).exists():
            makers[kind](root / kind)
        return root / kind

    return folder_of
