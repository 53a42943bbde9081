"""What the manual points to exists: pages, anchors, pictures, options and tests."""

import argparse
import re
from functools import cache

from tests.support.manual import CHECKOUT, PAGES, text_of
from workbench import api
from workbench.cli.commands import steps
from workbench.cli.main import _parser
from workbench.gui.help.pages import parse, resolve
from workbench.gui.help.topics import TOPICS, step_topics


@cache
def tokens(page):
    return parse(text_of(page))


def targets(page):
    inner = [child for token in tokens(page) for child in token.children or []]
    links = [each.attrs.get("href") or each.attrs.get("src") for each in inner]
    return [resolve(page, link) for link in links if link and not link.startswith("https://")]


def exists(target):
    path, _, anchor = target.partition("#")
    if not (CHECKOUT / path).is_file():
        return False
    return not anchor or anchor in [token.attrs.get("id") for token in tokens(path)]


def bundled_steps():
    for plugin in api.plugins():
        api.load_plugin(plugin.name)
    return {
        name: step
        for name, step in api.STEPS.items()
        if step.function.__module__.startswith(("workbench.", "plugins."))
    }


def test_links_and_pictures_lead_somewhere_in_the_installed_manual():
    wrong = [
        (page, target)
        for page in PAGES
        for target in targets(page)
        if not (exists(target) and target.startswith("docs/"))
    ]
    assert wrong == []


def test_the_contents_have_every_page_and_every_picture_is_shown():
    assert set(PAGES) - set(targets("docs/index.md")) == {"README.md", "docs/index.md"}
    pictures = {path.relative_to(CHECKOUT).as_posix() for path in CHECKOUT.glob("docs/**/*.png")}
    assert pictures - {target for page in PAGES for target in targets(page)} == set()


def test_every_step_and_view_has_a_section_and_a_steps_page_names_it():
    topics = step_topics()
    assert set(bundled_steps()) - set(topics) == set()
    assert set(topics) - set(_parser("info")[1]) == set()
    assert [
        each for each in [*topics.values(), *TOPICS.values()] if not exists(f"docs/{each}")
    ] == []
    unnamed = [
        name
        for name, topic in topics.items()
        if not re.search(
            rf"(`|meg-workbench ){name.replace('-', '[-_]')}[` ]",
            text_of(f"docs/{topic.partition('#')[0]}"),
        )
    ]
    assert unnamed == []


def options_of(parser):
    for each in parser._actions:
        yield from each.option_strings
        if isinstance(each, argparse._SubParsersAction):
            for inner in each.choices.values():
                yield from options_of(inner)


def test_the_options_in_the_text_exist():
    known = set(options_of(_parser("info")[0]))
    for step in bundled_steps().values():
        steps.add_arguments(parser := argparse.ArgumentParser(), step)
        known.update(options_of(parser))
    of_other_programs = {"--memory-limit", "--no-dashboard", "--dashboard-address", "--check"}
    unknown = [
        (page, option)
        for page in PAGES
        for option in re.findall(r"`(--[a-z][a-z-]*)", text_of(page))
        if option not in known | of_other_programs
    ]
    assert unknown == []


def test_the_tests_that_the_validation_cites_exist():
    """Each row below the truth suite names a file of tests/, or a test of the file above it."""
    text, file = text_of("docs/methods/validation.md"), None
    rows = re.findall(r"^\|.*\| (.+) \|$", text.partition("## Agreement by subject")[2], re.M)
    assert len(rows) > 100
    for cell in rows:
        if cell == "Test":
            file = None
        elif named := re.fullmatch(r"`([\w/]+\.py)`", cell):
            assert (file := CHECKOUT / "tests" / named[1]).is_file()
        elif named := re.fullmatch(r"There, `(test_\w+)`", cell):
            assert f"def {named[1]}(" in file.read_text("utf-8")
        else:
            assert (cell, bool(file)) == ("The same", True)


def test_the_files_of_the_checkout_that_the_manual_names_exist():
    pattern = r"`((?:tests|workbench|plugins|installers|docs)/[\w/.*-]+)`"
    named = {name for page in PAGES for name in re.findall(pattern, text_of(page))}
    assert "tests/plugins/surface.txt" in named
    roots = (CHECKOUT, CHECKOUT / "tests")  # The validation leaves out the latter's name.
    assert [e for e in named if not any(any(root.glob(e.rstrip("/"))) for root in roots)] == []
