"""The examples in docstrings run, and public functions describe all their parameters."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import simstadium as ss

PACKAGE = Path(ss.__file__).parent
# The examples of these results repeat a slow call, which that of their function makes in CI.
LONG = {"Advice", "Calibration", "Forecast", "PriceTest", "Rehearsal", "Study"}


def docstrings_with_examples():
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            module = import_module(".".join(parts).removesuffix(".__init__"))
            for each in doctest.DocTestFinder().find(module, globs={}):
                if each.examples:
                    marks = [pytest.mark.long] * (each.name.rpartition(".")[2] in LONG)
                    yield pytest.param(each, marks=marks, id=each.name)


def public(is_wanted):
    return [
        pytest.param(getattr(module, name), id=f"{module.__name__}.{name}")
        for module in (ss, ss.plot)
        for name in module.__all__
        if is_wanted(getattr(module, name))
    ]


def sections_of(documented):
    _, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented) or "")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described_in(section):
    """Return the names of the entries that have an indented description under them."""
    entries = re.findall(r"(?m)^([\w*][\w*, ]*?)(?: ?:.*)?\n +\S", section)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


@pytest.mark.parametrize("docstring", list(docstrings_with_examples()))
def test_the_example_gives_what_it_shows(docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        docstring, out=report.append
    )
    assert not result.failed, "".join(report)


@pytest.mark.parametrize("function", public(inspect.isfunction))
def test_a_public_function_describes_its_parameters_and_has_an_example(function):
    sections = sections_of(function)
    assert {"Parameters", "Returns", "Examples"} <= sections.keys()
    assert ">>>" in sections["Examples"]
    assert described_in(sections["Parameters"]) == set(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    "result", public(lambda each: inspect.isclass(each) and not issubclass(each, Exception))
)
def test_a_public_class_describes_only_attributes_that_it_has(result):
    described = described_in(sections_of(result)["Attributes"])
    fields = {name for base in result.__mro__ for name in inspect.get_annotations(base)}
    assert described and described <= {*dir(result), *fields}


def test_a_parameter_without_a_description_is_noticed():
    assert described_in("a, b : int\n    Both.\nc : str\n**more\n    The rest.\n") == {
        "a",
        "b",
        "more",
    }
