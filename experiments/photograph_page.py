"""Take the README's picture of the what-if page.

python -m experiments.photograph_page

It needs Playwright, and Chromium on the PATH.
"""

from experiments.benchmarks.page import chromium, opened
from experiments.draw_figures import FIGURES


def main() -> None:
    with chromium() as browser, opened(browser, "college-football", 1600, 950) as page:
        for name in ("Upper End", "Lock", "Optimise the rest"):
            page.get_by_role("button", name=name, exact=True).click()
        page.locator("#work.done").get_by_text("Close").click()
        page.get_by_text("Check in the simulator").click()
        page.locator("#simulated").wait_for()
        page.locator("#draft-name").fill("End zone stays")
        page.locator("#save").click()
        page.get_by_label("Change", exact=True).check()
        page.get_by_label("Lower Corner, C1").first.click()
        page.keyboard.press("End")
        page.mouse.move(0, 0)
        page.locator("#interval[aria-busy=false]").wait_for()
        page.screenshot(path=FIGURES / "page.png")


if __name__ == "__main__":
    main()
