"""Small results of every kind, whose games have names that could be taken for code."""

import base64
import html
import re
import tomllib
from xml.etree import ElementTree

from tests.worlds import DATA

NAMES = ["<b>x</b>", "=1+1", "$a$ & $b"]
KINDS = ["study", "frontier", "stress", "sweep", "forecast", "rehearsal"]
PLAN = {
    "sale": {"box_office": {"sessions": 50, "browse_minutes": 1}},
    "limits": {"at_most": {"wait_95": 10}},
    "cases": [{"name": NAMES[1], "sale": {"box_office": {"sessions": 1, "browse_minutes": 600}}}],
}
SWEEP = {
    "policies": ["current", {"name": NAMES[1], "constraints": {"max_change": 0.1}}],
    "mode": "simulate",
    "runs": 3,
    "vary": {
        "segments.Donors.utility.price": {"times": [0.8, 1.2]},
        f"segments.Donors.utility.game.{NAMES[2]}": [0.0, 2.0],
    },
}


def scenario():
    text = (DATA / "tiny.toml").read_text().replace('"Tiny"', f'"{NAMES[0]}"')
    for old, new in zip(("Derby", "Midweek"), NAMES, strict=False):
        text = re.sub(f'"?{old}"?', f'"{new}"', text)
    content = tomllib.loads(text)
    content["games"].append({"name": NAMES[2], "category": "B"})
    content["prices"]["Upper"].pop("season")
    content["segments"][1]["utility"]["game"][NAMES[2]] = 1.0
    return content


def words(page):
    """What a reader sees, outside the figures."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def lead(page):
    return words(re.search(r'<p class="lead.*?</p>', page, re.DOTALL)[0])


def svg_texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def figure_texts(page):
    figures = map(base64.b64decode, re.findall(r'base64,([^"]+)', page))
    return [text for svg in figures for text in svg_texts(svg)]
