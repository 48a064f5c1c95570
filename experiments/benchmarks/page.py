"""Time the what-if page from a keystroke to the frame that shows its figures, on an idle machine.

python -m experiments.benchmarks.page

It needs Playwright, and Chromium on the PATH.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright

import simstadium as ss
from simstadium.scenario import ScenarioLike
from simstadium.web import Server

KEYSTROKES = 60
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# A message that is posted from an animation frame arrives once that frame has been painted.
_STOPWATCH = """() => {
  let pressed;
  addEventListener("keydown", (event) => {
    pressed = event.timeStamp;
    window.taken = new Promise((resolve) => (window.stop_watch = resolve));
  }, true);
  new MutationObserver(() => requestAnimationFrame(() => {
    const channel = new MessageChannel();
    channel.port1.onmessage = () => window.stop_watch(performance.now() - pressed);
    channel.port2.postMessage(null);
  })).observe(document.getElementById("revenue"), { childList: true });
}"""


@contextmanager
def chromium() -> Iterator[Browser]:
    program = shutil.which("chromium") or sys.exit("Chromium is not on the PATH. Install it.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_FLAGS)


@contextmanager
def opened(
    browser: Browser, scenario: ScenarioLike, width: int = 1920, height: int = 1080
) -> Iterator[Page]:
    """The scenario's page, with drafts of its own."""
    with tempfile.TemporaryDirectory() as folder, Server(scenario, 0, folder) as server:
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(300_000)
        with page.expect_response("**/interval"):
            page.goto(server.url)
        yield page
        page.close()


def thirty_price_points() -> dict[str, Any]:
    """The bundled club, with each price point cut into five."""
    club, parts = ss.load_scenario("professional-club").to_dict(), range(1, 6)

    club["seat_categories"] = [
        seats
        | {key: f"{seats[key]} {n}" for key in ("name", "price_point")}
        | {"capacity": seats["capacity"] // 5}
        for seats in club["seat_categories"]
        for n in parts
    ]
    club["prices"] = {
        f"{point} {n}": {game: round(price * (1.09 - 0.03 * n)) for game, price in prices.items()}
        for point, prices in club["prices"].items()
        for n in parts
    }
    for segment in club["segments"]:
        utility = segment["utility"]
        utility["seat_category"] = {
            f"{name} {n}": value - np.log(len(parts))  # Five choices draw as much as one did.
            for name, value in utility["seat_category"].items()
            for n in parts
        }
        if held := segment.get("holders"):
            segment["holders"] = {f"{name} {n}": held[name] / 5 for name in held for n in parts}
    club.pop("doubts", None)  # They name the old seat categories.
    return club


def milliseconds(page: Page) -> list[float]:
    """Type prices of three digits into the first column, and pause after each as a person would."""
    page.get_by_label("By game").check()
    page.locator("#grid tbody input").first.click()
    page.evaluate(_STOPWATCH)
    taken = []
    for number in range(KEYSTROKES // 3):
        for digit in str(111 + 7 * number):
            page.keyboard.press(digit)
            taken.append(page.evaluate("() => window.taken"))
            page.wait_for_timeout(80)
        page.keyboard.press("ArrowUp" if number % 2 else "ArrowDown")
        page.wait_for_timeout(250)  # Long enough for the slower interval to be under way.
    return taken


def main() -> None:
    cases = [
        ("college-football", "college-football", 50),
        ("professional-club", "professional-club", 250),
        ("41 games, 30 price points", thirty_price_points(), 250),
    ]
    print(f"{'':28}{'median ms':>10}{'95% under':>11}{'goal':>7}")
    with chromium() as browser:
        for name, scenario, goal in cases:
            with opened(browser, scenario) as page:
                median, most = np.quantile(milliseconds(page), [0.5, 0.95])
            verdict = "met" if median <= goal else "MISSED"
            print(f"{name:28}{median:10.0f}{most:11.0f}{goal:7}  {verdict}")


if __name__ == "__main__":
    main()
