"""The reports as a browser shows them."""

import base64
import shutil

import pytest

from tests.report.browser import launched
from tests.report.samples import KINDS, study_of

# Sizes are in CSS pixels. A figure's text is as small as the figure is shrunk.
FAULTS = """(() => {
  const all = selector => [...document.querySelectorAll(selector)];
  all("details").forEach(each => each.open = true);
  const hasText = e => [...e.childNodes].some(n => n.nodeType == 3 && n.data.trim());
  const loaded = all("img").filter(image => image.naturalWidth > 0);
  const smallestIn = image => {
    const svg = atob(image.src.split(",")[1]);
    const sizes = [...svg.matchAll(/font(?:-size)?: (?:\\d+ )?([\\d.]+)px/g)].map(m => +m[1]);
    const scale = image.width / svg.match(/viewBox="0 0 ([\\d.]+)/)[1];
    return sizes.length ? Math.min(...sizes) * scale : 0;
  };
  return Object.entries({
    "broken image": loaded.length < all("img").length,
    "overflow": document.documentElement.scrollWidth > innerWidth,
    "no viewport": !all("meta[name=viewport][content*=device-width]").length,
    "small text": all("body *").some(
      e => hasText(e) && parseFloat(getComputedStyle(e).fontSize) < 12),
    "small figure": loaded.some(image => smallestIn(image) < 7),
  }).filter(([, isFound]) => isFound).map(([name]) => name);
})()"""
ERRORS = {"Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded"}


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not on the path")
    with launched(program, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def faults(tab, path):
    tab.open(path)
    found = set(tab.value(FAULTS))
    for event in tab.events:
        if event["method"] in ERRORS:
            found.add("console")
        if event["method"] == "Network.requestWillBeSent":
            url = event["params"]["request"]["url"]
            if url != path.as_uri() and not url.startswith("data:"):
                found.add("request")
    return found


def scrolled(tab, selector):
    """How many of the elements are partly out of view."""
    boxes = f"[...document.querySelectorAll('{selector}')].map(e => e.getBoundingClientRect())"
    assert tab.value(f"{boxes}.length")
    return tab.value(f"{boxes}.filter(box => box.right > innerWidth).length")


@pytest.mark.parametrize("kind", [*KINDS, "fit"])
def test_a_report_is_sound_offline_and_legible_on_a_phone(tab, saved, kind):
    assert faults(tab, saved(kind) / "report.html") == set()
    assert tab.value("document.images.length") > 0
    assert tab.value("document.querySelector('b')") is None


def test_a_bad_page_fails_every_check(tab, tmp_path):
    svg = base64.b64encode(
        b'<svg xmlns="http://www.w3.org/2000/svg" width="600" height="9" viewBox="0 0 600 9">'
        b'<text style="font-size: 10px">x</text></svg>'
    ).decode()
    (path := tmp_path / "bad.html").write_text(
        '<p style="width: 400px; font-size: 9px">x</p><img src="absent.png"><script>x()</script>'
        f'<img width="300" src="data:image/svg+xml;base64,{svg}">'
    )
    assert faults(tab, path) == {
        *("broken image", "console", "no viewport", "overflow", "request"),
        *("small figure", "small text"),
    }


def test_a_stress_report_needs_no_sideways_scrolling_on_a_phone(tab, saved):
    tab.open(saved("stress") / "report.html")
    assert scrolled(tab, "img, td") == 0


def test_the_study_prints_with_its_folded_parts(tab, saved):
    path = saved("study") / "report.html"
    hidden = "[...document.querySelectorAll('table')].filter(t => !t.checkVisibility()).length"
    tab.open(path)
    assert tab.value(hidden) > 0
    tab.open(path, width=720, media="print")
    assert tab.value(hidden) == 0 and scrolled(tab, "img, td") == 0
    pdf = tab.pdf()
    assert pdf.startswith(b"%PDF") and pdf.count(b"/Type /Page\n") > 2


def test_a_long_seasons_price_list_fits_across_the_paper(tab, text_page, tmp_path):
    page = text_page(study_of(12, points=[f"Zone {n}" for n in range(10)], currency="CAD"))
    (path := tmp_path / "report.html").write_text(page, encoding="utf-8")
    tab.open(path, width=720, media="print")
    assert scrolled(tab, "td") == 0
