"""The dynamic program gives the exact values that the manual quotes."""

import tomllib

import pytest

from tests import exact
from tests.worlds import DATA


def test_the_exact_values_have_their_published_digits(tiny):
    found = [exact.revenue(tiny), exact.season_revenue(tiny)]
    tiny["segments"][0]["utility"]["season"] = 1
    found += [exact.revenue(tiny), exact.season_revenue(tiny)]
    stands = tomllib.loads((DATA / "three-stands.toml").read_text())
    prices, revenue = exact.best_fixed_prices(stands)
    found += [revenue, exact.best_dynamic_revenue(stands), *prices]
    published = [3_458.73, 1_489.02, 2_605.32, 447.17, 100.81, 104.25, 12.01, 9.17, 6.41]
    assert found == pytest.approx(published, abs=0.005)


def test_the_tiny_leagues_exact_values_have_their_published_digits():
    revenue = exact.sales(tomllib.loads((DATA / "catalog.toml").read_text()))[1]
    found = [revenue.sum(), *revenue.sum(axis=0)[3:], *revenue.sum(axis=1)]
    assert found == pytest.approx([799.16, 181.51, 238.00, 695.93, 103.23], abs=0.005)
