"""Print the tables of docs/method/college-football.md.

python -m experiments.compare_with_paper
"""

import numpy as np
import pandas as pd

import simstadium as ss
from experiments import paper

LOGGED_RUNS, LONG_RUNS = 50, 5_000


def purchases(stadium: ss.Scenario) -> pd.DataFrame:
    """Table 3 from the simulator's event log, beside the paper's."""
    bought = ss.simulate(stadium, runs=LOGGED_RUNS, events=True).events.query("event == 'bought'")
    by_segment = bought.groupby("segment")
    ours = by_segment[["price", "quantity"]].mean()
    ours["games"] = by_segment.size() / LOGGED_RUNS / paper.TABLE_3["size"]
    ours["price_sd"] = by_segment["price"].std()
    table = pd.concat({"paper": paper.TABLE_3[ours.columns], "ours": ours}, axis=1)
    table["ours", "share buying"] = (
        bought.drop_duplicates(["run", "customer"]).groupby("segment").size()
    ) / (LOGGED_RUNS * paper.TABLE_3["size"])
    means = ["price", "quantity", "games"]
    print(f"Largest miss of a mean: {(ours / paper.TABLE_3 - 1)[means].abs().max(axis=None):.2%}")
    return table.swaplevel(axis=1).sort_index(axis=1)


def gains(stadium: ss.Scenario, price_lists: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """In percent. Many runs tell the evaluator's own error from the simulator's noise."""
    expected = np.array([ss.evaluate(stadium, prices).revenue for prices in price_lists.values()])
    simulated = [ss.simulate(stadium, p, LONG_RUNS, workers=2) for p in price_lists.values()]
    means = np.array([each.revenue for each in simulated])
    for ours, theirs in (("optimal", "Figure 5"), ("optimal-1-2-3", "Figure 6")):
        a, b = (simulated[list(price_lists).index(name)].run_revenues for name in (ours, theirs))
        lead = 100 * (a - b) / means[0]
        margin = 1.96 * lead.std(ddof=1) / len(lead) ** 0.5
        print(f"{ours} beats {theirs} by {lead.mean():.3f} ± {margin:.3f} points, paired")
    columns = {
        "expected gain": expected / expected[0] - 1,
        "simulated gain": means / means[0] - 1,
        "evaluator error": expected / means - 1,
        "its 95% margin": [each.revenue_ci[1] / each.revenue - 1 for each in simulated],
    }
    return 100 * pd.DataFrame(columns, index=list(price_lists))


def main() -> None:
    stadium = ss.load_scenario("college-football")
    study = ss.study(stadium)
    price_lists = {name: optimum.prices for name, optimum in study.optima.items()}
    price_lists |= {f"Figure {figure}": paper.figure_prices(figure) for figure in (5, 6)}
    price_lists |= {
        name: ss.optimize(stadium, name).prices for name in ("best-categories", "robust")
    }
    for name in ("optimal", "optimal-1-2-3", "optimal-1-2-3-asym"):
        revenues = [ss.optimize(stadium, name, seed=seed).revenue for seed in range(5)]
        print(f"{name}: five seeds lie within {np.ptp(revenues) / max(revenues):.4%}")
    print(f"Seats: {sum(seats.capacity for seats in stadium.seat_categories):,}")
    print(purchases(stadium).round(2).to_string(), study.simulations["current"], study, sep="\n\n")
    print(gains(stadium, price_lists).round(3).to_string())


if __name__ == "__main__":
    main()
