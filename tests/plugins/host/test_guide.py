"""The guide to writing a plugin stands alone: it explains each name that its examples use."""

import ast
import re

from tests.support.plugins import TUTORIAL, tutorial_blocks
from workbench import api
from workbench.api import gui, testing

# NumPy's, matplotlib's, and those of Python's own types.
_FOREIGN = {
    *("append", "argmax", "max", "mean", "sum", "mT", "axis", "keepdims"),
    *("subplots", "bar", "set", "ylabel", "ylim"),
    *("read_text", "write_text", "__init__"),
}
_LIBRARIES = {"np", "json"}


def _root(node):
    while isinstance(node, ast.Attribute):
        node = node.value
    return getattr(node, "id", None)


def names_in(codes):
    """The attributes and keywords that the examples use, and do not define themselves."""
    used, own = set(), set()
    for node in (node for code in codes for node in ast.walk(ast.parse(code))):
        match node:
            case ast.Attribute(ctx=ast.Store()):
                own.add(node.attr)
            case ast.Attribute() if _root(node) not in _LIBRARIES:
                is_ours = getattr(node.value, "id", None) in ("api", "gui")
                used.add(f"{node.value.id}.{node.attr}" if is_ours else node.attr)
            case ast.Call() if _root(node.func) not in _LIBRARIES:
                used.update(each.arg for each in node.keywords if each.arg)
            case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
                own.update([name, f"api.{name}"])
    return used - own - _FOREIGN


def spelt_out():
    """All that stands in backticks outside the examples."""
    prose = re.sub(r"```.*?```", "", TUTORIAL.read_text("utf-8"), flags=re.S)
    return " ".join(re.findall(r"`([^`]+)`", prose))


def unexplained(codes):
    text = spelt_out()
    return {name for name in names_in(codes) if not re.search(rf"\b{re.escape(name)}\b", text)}


def test_each_name_in_the_examples_is_explained_on_the_page():
    codes = [code for language, _, code in tutorial_blocks() if language == "python"]
    assert names_in(codes) >= {"gui.Cortex", "api.Param", "of_kind", "set_latency", "vertical"}
    assert unexplained(codes) == set()


def test_a_name_that_is_not_explained_would_be_noticed():
    code = "api.fit_spikes(x.with_baseline(b), np.foo(bar=1), until=3).sfreq"
    assert unexplained([code]) == {"api.fit_spikes", "with_baseline", "until"}


def test_each_name_that_the_page_explains_exists():
    modules = {"api": api, "gui": gui, "testing": testing}
    named = re.findall(r"(?<![.\w])(api|gui|testing)\.(\w+)", spelt_out())
    assert len(named) > 40
    assert [(of, name) for of, name in named if name not in modules[of].__all__] == []
