"""The manual's Markdown as sections and as HTML. A topic is a page and an anchor: `a.md#b`."""

import html
import posixpath
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from markdown_it import MarkdownIt
from markdown_it.token import Token

from workbench import places
from workbench.study.steps.describing import default, meaning
from workbench.study.steps.step import Step

CONTENTS = "index.md"
MAY_BREAK = "\N{ZERO WIDTH SPACE}"
_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table")
_MOST_FOUND = 40
_PIECE = 20_000
"""Characters, which take some 30 ms to show."""
_LISTS = ("reference/api.md", "reference/examples.md")
"""These name everything, and would crowd out the pages that explain it."""


class ManualSection(NamedTuple):
    page: str
    anchor: str
    title: str
    text: str

    @property
    def topic(self) -> str:
        return f"{self.page}#{self.anchor}"


def pages() -> list[str]:
    folder = places.manual_folder()
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.md"))


def resolve(page: str, link: str) -> str:
    """Return the topic to which a relative `link` on `page` leads."""
    path, mark, anchor = link.partition("#")
    path = posixpath.normpath(posixpath.join(posixpath.dirname(page), path)) if path else page
    return path + mark + anchor


def _plain(token: Token) -> str:
    if token.children is None:
        return token.content
    return "".join(" " if each.type == "softbreak" else each.content for each in token.children)


def parse(text: str, seen: Counter[str] | None = None) -> list[Token]:
    """Return the tokens. Each heading gets the `id` that GitHub gives it, so links serve both.

    `seen` counts the headings in the earlier pieces of a page, and is brought up to date.
    """
    tokens, seen = _MARKDOWN.parse(text), Counter[str]() if seen is None else seen
    for place, token in enumerate(tokens):
        if token.type == "heading_open":
            name = re.sub(r"[^\w\- ]", "", _plain(tokens[place + 1]).lower()).replace(" ", "-")
            token.attrSet("id", f"{name}-{seen[name]}" if seen[name] else name)
            seen[name] += 1
    return tokens


def _source(page: str) -> str:
    return (places.manual_folder() / page).read_text("utf-8")


@cache
def sections(page: str) -> tuple[ManualSection, ...]:
    found: list[tuple[str, list[str]]] = []
    for token in parse(_source(page)):
        if token.type == "heading_open":
            found.append((str(token.attrs["id"]), []))
        elif found and token.content:
            found[-1][1].append(_plain(token))
    return tuple(
        ManualSection(page, anchor, texts[0], " ".join(texts[1:])) for anchor, texts in found
    )


def page_html(page: str, marked: str = "") -> Iterator[str]:
    """Yield the page as HTML: whole, or if it is long in pieces that begin at headings.

    The heading `marked` stands out, as it may not reach the top.
    """
    piece, seen = "", Counter[str]()
    for section in re.split(r"(?m)^(?=#{2,} )", _source(page)):
        if len(piece) > _PIECE and piece.count("\n```") % 2 == 0:  # Not at a comment in code.
            yield _html(parse(piece, seen), marked)
            piece = ""
        piece += section
    yield _html(parse(piece, seen), marked)


def _html(tokens: list[Token], marked: str) -> str:
    text = _MARKDOWN.renderer.render(tokens, _MARKDOWN.options, {})

    def heading(found: re.Match[str]) -> str:
        level, anchor = found.groups()
        style = ' class="marked"' if anchor == marked else ""
        return f'<h{level}{style}><a name="{anchor}"></a>'

    text = re.sub(r'<h(\d) id="([^"]*)">', heading, text)
    # Qt widens a table to its longest word.
    text = re.sub(r"\btest_\w{20,}", lambda name: name[0].replace("_", "_" + MAY_BREAK), text)
    # Qt pads no block but a table's cell.
    text = re.sub(r"<pre><code[^>]*>", '<table width="100%"><tr><td class="code"><pre>', text)
    text = text.replace("\n</code></pre>", "</pre></td></tr></table>")
    # At the full width, rounding the columns can add a pixel, and with it a scroll bar.
    return text.replace("<table>", '<table width="99%">')


def step_html(step: Step[Any]) -> str:
    """Return the help of a step that the manual does not know, from its declaration."""
    cells = [
        (each.label, meaning(each), each.spec.unit, default(each))
        for each in step.parameters.values()
    ]
    rows = "".join(f"<tr><td>{'</td><td>'.join(map(html.escape, row))}</td></tr>" for row in cells)
    paragraphs = "".join(f"<p>{html.escape(each)}</p>" for each in step.description.split("\n\n"))
    return (
        f"<h1>{html.escape(step.title)}</h1>{paragraphs}"
        '<table width="99%"><tr><th>Parameter</th><th>Meaning</th><th>Unit</th><th>Default</th>'
        f"</tr>{rows}</table>"
        f"<p>As a command, it is <code>meg-workbench {html.escape(step.name)}</code>. It comes "
        'from a <a href="use/window.md#plugins">plugin</a>, whose author may have more.</p>'
    )


def search(query: str) -> list[ManualSection]:
    """Return the sections that have every word, first those with more of them in the title."""
    words = query.casefold().split()
    found = [
        section
        for page in pages()
        for section in sections(page)
        if all(word in f"{section.title} {section.text}".casefold() for word in words)
    ]
    return sorted(
        found,
        key=lambda section: (
            section.page in _LISTS,
            -sum(word in section.title.casefold() for word in words),
            -sum(section.text.casefold().count(word) for word in words),
        ),
    )


def search_html(query: str) -> str:
    found, parts = search(query), [f"<h1>Search: {html.escape(query)}</h1>"]
    for section in found[:_MOST_FOUND]:
        titles = dict.fromkeys([sections(section.page)[0].title, section.title])
        start = max(0, section.text.casefold().find(query.casefold().split()[0]) - 60)
        excerpt = ("…" if start else "") + section.text[start : start + 200]
        parts.append(
            f'<p><a href="{section.topic}">{html.escape(" › ".join(titles))}</a><br>'
            f"{html.escape(excerpt)}…</p>"
        )
    if not found:
        parts.append("<p>No section has all these words. Try fewer.</p>")
    elif len(found) > _MOST_FOUND:
        parts.append(f"<p>{len(found) - _MOST_FOUND} more sections have them. Add a word.</p>")
    return "".join(parts)
