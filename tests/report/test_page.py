import re
import tomllib

import pytest

import simstadium as ss
from simstadium.report.storage import page_of as study_page
from simstadium.report.tables import price_changes
from tests.report.samples import figure_texts
from tests.worlds import DATA


def test_the_page_holds_the_table_and_figures_and_refers_to_nothing_else(full_study):
    page = study_page(full_study.tables)
    for row in full_study.table.itertuples():
        assert f">{row.revenue:,.0f}</td>" in page and f">{row.simulated_gain:+.2%}</td>" in page
    assert page.count("<img") == 6
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    assert "<script" not in page and "nan<" not in page
    assert {"Lower Prime", "A1", "Season", "+10%"} <= set(figure_texts(page))


@pytest.mark.parametrize("name", ["<b>x</b>", "$a$ & $b", "$\\\\frac{$", "{{ 1 + 1 }}", "東京"])
def test_names_stay_text(name):
    text = (
        (DATA / "tiny.toml").read_text().replace('"Derby"', "Derby").replace("Derby", f'"{name}"')
    )
    scenario = tomllib.loads(text.replace('"Tiny"', f'"{name}"'))
    page = study_page(ss.study(scenario, ["tiered"], runs=2).tables)
    assert scenario["name"] in figure_texts(page)
    assert "<b>" not in page
    assert scenario["name"].replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;") in page


def test_price_changes_are_fractions_of_today(tiny):
    changes = price_changes(ss.optimize(tiny, "tiered").prices, ss.load_prices(tiny))
    assert changes["change"].tolist() == pytest.approx(
        [115 / 140 - 1, 115 / 90 - 1, 0, 65 / 80 - 1, 0.3, 0]
    )
