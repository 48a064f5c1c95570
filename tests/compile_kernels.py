"""Fill the cache of compiled kernels, so that pytest's workers do not each compile them.

python -m tests.compile_kernels
"""

import simstadium as ss
from tests.choice.panels import simulated_panel
from tests.forecasting.clubs import PEAKED, club
from tests.simulation.process.sales import random_sale
from tests.worlds import DATA


def main():
    ss.optimize(DATA / "tiny.toml", starts=1)
    ss.evaluate(DATA / "plain.toml").gradient  # noqa: B018
    for engine in ("compiled", "simpy"):
        ss.simulate(DATA / "tiny.toml", runs=1, engine=engine)
    for seed in range(10):
        ss.simulate(random_sale(seed), runs=1)
    stands = ss.load_scenario(DATA / "three-stands.toml").to_dict()
    ss.simulate(stands | {"sale": {"rules": [{"rule": "reprice"}]}}, runs=1)
    ss.simulate(club(size=50, arrivals=PEAKED) | {"sale": {}}, runs=1)
    table = simulated_panel(0)
    ss.fit_logit(table, ["x", "y", "z"], random={"x": "normal"}).predict(table)


if __name__ == "__main__":
    main()
