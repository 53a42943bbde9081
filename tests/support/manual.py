"""The manual's pages, and the examples on them."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parents[2]
PAGES = [
    path.relative_to(CHECKOUT).as_posix()
    for path in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
]


class Block(NamedTuple):
    """A fenced block. Its first line may say `title="FILE"`, or `not-run="WHY"`."""

    language: str
    title: str
    excuse: str
    code: str

    def lines(self):
        """The words of each command."""
        lines = self.code.replace("\\\n", " ").splitlines()
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def text_of(page):
    return (CHECKOUT / page).read_text("utf-8")


def blocks(page):
    found = []
    for language, rest, code in re.findall(
        r"^```(\w*)(.*?)\n(.*?)^```", text_of(page), re.S | re.M
    ):
        marks = dict(re.findall(r'([\w-]+)="(.*?)"', rest))
        found.append(Block(language, marks.get("title", ""), marks.get("not-run", ""), code))
    return found
