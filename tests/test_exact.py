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
