"""Filling a template. Every value is escaped, and figures are part of the page."""

import base64

import jinja2
from matplotlib.axes import Axes

from simstadium.report.figures import as_svg
from simstadium.report.tables import percent
from simstadium.version import __version__


def render(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simstadium.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = percent
    return environment.get_template(template).render(version=__version__, **values)


def embedded(ax: Axes) -> str:
    return base64.b64encode(as_svg(ax)).decode()
