"""The manual's commands and Python examples run as they are printed."""

import os
import re
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest

from tests.support.example_files import ExampleFiles
from tests.support.manual import CHECKOUT, PAGES, blocks, text_of
from workbench import api
from workbench.cli import main
from workbench.cli.main import _parser
from workbench.core.errors import InputError

# tests/plugins/host/test_authoring.py and tests/guides install these pages' plugins and run them.
RUN_ELSEWHERE = ("docs/reference/writing-plugins.md", "docs/guides/plugin.md")
PARSED_ELSEWHERE = "docs/reference/examples.md"  # By tests/cli/test_help.py.
SLOW = {
    "artefacts", "batch", "bids", "coregistration", "cortex", "groups", "head-models", "ica",
    "mapping", "patient", "phase-locking", "replay", "report", "source-spaces", "spectra",
    "spike-detection", "spikes", "sss", "time-frequency", "tomography", "tracking",
    "kurtosis", "mne", "seizures", "source-montage", "rest",
}  # fmt: skip
SEGMENTING = {"lesions-and-vessels", "navigator", "segmentation"}


def marks_of(page):
    name, is_wanted = Path(page).stem, os.environ.get("MEG_WORKBENCH_SOAK")
    if name in SEGMENTING and not is_wanted:
        return [pytest.mark.slow, pytest.mark.skip("segments a T1: set MEG_WORKBENCH_SOAK=1")]
    return [pytest.mark.slow] if name in SLOW | SEGMENTING else []


def is_a_plugins_script(block):
    """Each is run by its plugin's own tests."""
    return block.title.endswith("/example.py")


def runnable(page):
    return [
        block
        for block in blocks(page)
        if block.language in ("sh", "python", "toml")
        and not (block.excuse or is_a_plugins_script(block) or page in RUN_ELSEWHERE)
    ]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return ExampleFiles(tmp_path_factory.mktemp("examples"))


def run_command(words, files, capsys):
    assert words[0] == "meg-workbench", 'mark the block `not-run="WHY"`'
    output = words[words.index("-o") + 1] if "-o" in words else None
    for before, word in pairwise(words):
        if before not in ("-o", "--out"):
            files.provide(word, Path.cwd())
    expanded = [
        each
        for word in words[1:]
        for each in ("*" in word and sorted(map(str, Path().glob(word)))) or [word]
    ]
    code, printed = main(expanded), capsys.readouterr()
    assert code == 0, f"{' '.join(words)}\n{printed.out}{printed.err}"
    if output:  # Source files come in pairs, as x-lh.stc and lh.x.annot.
        assert list(Path().glob(f"*{Path(output).stem}*"))


@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=marks_of(page)) for page in PAGES if runnable(page)],
)
def test_the_examples_of_a_page_run_in_order(page, files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, steps = {"__name__": "example"}, dict(api.STEPS)
    try:
        for block in runnable(page):
            if block.language == "sh":
                for words in block.lines():
                    run_command(words, files, capsys)
            elif block.title:
                Path(block.title).write_text(block.code, "utf-8")
            else:
                assert block.language == "python", "give the file a title"
                for text in re.findall(r'"([^"\n]+)"', block.code):
                    if text != "results":
                        files.provide(text, tmp_path)
                exec(compile(block.code, page, "exec"), names)
    finally:
        for name in api.STEPS.keys() - steps.keys():
            if api.STEPS[name].function.__module__ == "example":
                del api.STEPS[name]


def test_the_slow_pages_exist():
    """Or a renamed one would run among the quick tests."""
    assert {Path(page).stem for page in PAGES} >= SLOW | SEGMENTING


def test_commands_that_the_quick_tests_do_not_run_are_at_least_understood():
    parser_for = cache(_parser)
    for page in set(PAGES) - {*RUN_ELSEWHERE, PARSED_ELSEWHERE}:
        for block in blocks(page):
            is_left_out = block.excuse or marks_of(page)
            for program, *words in block.lines() if block.language == "sh" and is_left_out else []:
                is_ours = Path(program).name == "meg-workbench"
                if is_ours and words[0] != "FILE" and not words[0].endswith((".py", ".study")):
                    try:
                        parser_for(words[0])[0].parse_args(words)
                    except InputError as error:
                        pytest.fail(f"{page}: {error}")


def test_no_example_hides_under_another_language():
    for page in PAGES:
        for block in blocks(page):
            assert block.language, page
            assert block.language == "sh" or not block.code.startswith("meg-workbench "), page


def test_a_plugins_example_is_its_script():
    shown = {b.title: b.code for page in PAGES for b in blocks(page) if is_a_plugins_script(b)}
    scripts = CHECKOUT.glob("plugins/*/example.py")
    assert shown == {
        name: text_of(name) for name in (path.relative_to(CHECKOUT).as_posix() for path in scripts)
    }
