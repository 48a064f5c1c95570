"""The page as its user handles it."""

import http.client
import json
import re
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

import simstadium as ss
from tests.report.browser import FLAGS

PATIENCE = 180_000  # Milliseconds. The first job may have to compile the kernels.
expect.set_options(timeout=20_000)


def price_list(scenario, changes):
    """Today's, but for `changes` by price point and game."""
    table = ss.load_prices(scenario)
    for (point, game), price in changes.items():
        table.loc[(table["price_point"] == point) & (table["game"] == game), "price"] = price
    return table


def numbers(text):
    found = re.findall(r"[+−]?\d[\d,]*(?:\.\d+)?", text)
    return [float(each.replace(",", "").replace("−", "-")) for each in found]


@contextmanager
def launched(program):
    """One tab serves every test, since each new one costs a process and a second."""
    quiet = [flag for flag in FLAGS if flag.startswith(("--disable", "--no-first"))]
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=program, args=quiet).new_context(
            viewport={"width": 1280, "height": 720},
            reduced_motion="reduce",
            permissions=["clipboard-read", "clipboard-write"],
        )
        context.set_default_timeout(PATIENCE)
        yield context.new_page()


class Visit:
    def __init__(self, tab, url):
        self.tab, self.keyboard, self.faults = tab, tab.keyboard, []
        home = url.partition("/?")[0]
        own = (f"{home}/", f"blob:{home}/", "data:")
        self._listeners = {
            "console": lambda said: said.type == "error" and self.faults.append(said.text),
            "pageerror": lambda error: self.faults.append(error.stack),
            "request": lambda to: to.url.startswith(own) or self.faults.append(to.url),
        }
        for event, listener in self._listeners.items():
            tab.on(event, listener)
        tab.goto(url)

    def close(self):
        """The last change is saved before the next test clears the drafts."""
        if self._listeners:
            self["#saving[aria-busy=true]"].wait_for(state="detached")
            self.tab.evaluate("() => sessionStorage.clear()")
            self.tab.goto("about:blank")
        while self._listeners:
            self.tab.remove_listener(*self._listeners.popitem())

    def __getitem__(self, selector):
        return self.tab.locator(selector)

    def settled(self):
        self["#effects[aria-busy=false] #interval[aria-busy=false]"].wait_for(state="attached")
        return self

    def cell(self, name):
        return self[f"#grid input[aria-label={json.dumps(name, ensure_ascii=False)}]"]

    def marks(self, name):
        """The classes of a cell."""
        return self.cell(name).evaluate("input => [...input.closest('td').classList]")

    def type(self, name, text):
        self.cell(name).click()
        self.keyboard.type(text)
        return self

    def press(self, name):
        self.tab.get_by_role("button", name=name, exact=True).click()
        return self

    def paste(self, name, text):
        self.cell(name).click()
        self.tab.evaluate("text => navigator.clipboard.writeText(text)", text)
        self.keyboard.press("Control+v")

    def drop(self, files, selector="main"):
        """`files` are texts by name."""
        script = """(target, files) => {
            const dataTransfer = new DataTransfer();
            for (const [name, text] of files) dataTransfer.items.add(new File([text], name));
            target.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }"""
        self[selector].evaluate(script, [list(each) for each in files.items()])

    def prices(self):
        """The grid's rows."""
        script = "rows => rows.map(row => [...row.querySelectorAll('input')].map(c => c.value))"
        rows = self["#grid tbody tr"].evaluate_all(script)
        return [[(numbers(cell) or [None])[0] for cell in row] for row in rows]

    def figure(self, name):
        self.settled()
        return numbers(self[f"#{name}"].text_content())

    def outcome(self):
        """What the bar of long work says once the work has ended."""
        self["#work:is(.done, .failed)"].wait_for()
        return self["#work-text"].text_content()

    def download(self, label, folder):
        self["#downloads summary"].click()
        with self.tab.expect_download() as started:
            self["#downloads"].get_by_text(label).click()
        started.value.save_as(file := folder / started.value.suggested_filename)
        return file

    def save(self, name):
        self["#draft-name"].fill(name)
        self.keyboard.press("Enter")
        expect(self["#save"]).to_have_text("Saved")


class Client:
    """Requests that the page would never make, to a server of the test's own."""

    def __init__(self, url):
        parts = urlsplit(url)
        self.port, self.token = parts.port, parts.query.removeprefix("token=")

    def send(self, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        content = json.dumps(body).encode() if isinstance(body, dict) else body
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        try:
            connection.request("GET" if body is None else "POST", path, content, named)
            reply = connection.getresponse()
            return reply.status, reply.read().decode(), reply.headers
        finally:
            connection.close()

    def ask(self, path, body=None, **headers):
        status, text, _ = self.send(f"/{self.token}/{path}", body, **headers)
        return json.loads(text) if status == 200 else (status, text)

    def facts(self):
        text = self.send(f"/?token={self.token}")[1]
        return json.loads(re.search(r'id="facts">(.*?)</script>', text)[1])
