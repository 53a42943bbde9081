"""The warnings that bear on findings. Each stands as near to its findings as it can."""

import re

from workbench.core.data import DipoleModel, Findings, Spikes
from workbench.core.dipoles.review import dipoles_of
from workbench.core.messages import Note, head_title
from workbench.report.contents import Contents
from workbench.report.document import Block, caution, spans
from workbench.report.parts.entries import Entry
from workbench.study.graph import Item
from workbench.study.messages import SHIELDED

_OF_A_RUN = re.compile(r"^Run \d+: ")


def behind(contents: Contents, entry: Entry) -> list[Item]:
    """Return all that a finding and its place on the MRI rest on, inputs first."""
    keys = entry.head.keys if entry.head else ()
    ends = [entry.item, *(each for each in contents.kept if each.key in keys)]
    numbers = {each.number for end in ends for each in contents.graph.ancestry(end)}
    return [each for each in contents.kept if each.number in numbers]


def _notable(contents: Contents, entry: Entry | None, items: list[Item]) -> list[str]:
    """The head's caveat is left to the pictures and the first page, which always tell of it.

    Of the notes, only one of another head than theirs is notable: nothing else would show it.
    """
    has_sss = bool(entry and entry.finding and entry.finding.evoked.sensors.sss)
    caveat = entry.head.anatomy.caveat if entry and entry.head else ""
    return [
        text
        for item in items
        for text in (contents.study.why_outdated(item), *item.warnings)
        if (said := _OF_A_RUN.sub("", text or "")) and said != caveat
        if not isinstance(text, Note) or head_title(said)
        if not (has_sss and said.startswith(SHIELDED))
    ]


def _applied(result: object, row: int, text: str) -> str:
    """A warning of a step with several dipoles as it applies to one; "" if it names another."""
    if isinstance(result, Findings):
        if text.partition(". ")[0] in result.summary.get("Not found", ""):
            return ""  # That is told once, and is of no finding.
        dipoles = dipoles_of(result)
        names = [dipoles.review(each).name for each in range(len(dipoles))]
        named = [name for name in names if name and re.match(rf"{re.escape(name)}[: ]", text)]
        if named and max(named, key=len) != names[row]:
            return ""
        return text.removeprefix(f"{names[row]}: ")
    if isinstance(result, DipoleModel) and re.match(r"Dipoles? \d", text):
        return f"In its model, this is dipole {row + 1}. {text}"
    return text


def own(contents: Contents, entry: Entry) -> list[str]:
    """Return what the finding's own step, and its review, have warned of."""
    chain = contents.graph.chain(entry.item)
    result = contents.result(chain[0])
    texts = (_applied(result, entry.row, each) for each in _notable(contents, entry, chain))
    return list(dict.fromkeys(filter(None, texts)))


def inherited(contents: Contents, entries: list[Entry]) -> dict[str, list[str]]:
    """Return the warnings of earlier steps, each with the labels of the findings that it bears on.

    Those of a result none of whose findings has a sheet are among them.
    """
    found: dict[str, list[str]] = {}
    for number in dict.fromkeys(each.item.number for each in entries):
        some = [each for each in entries if each.item.number == number]
        drawn = next((each for each in some if each.finding), None)
        told = contents.graph.chain(some[0].item) if drawn else []
        earlier = [each for each in behind(contents, some[0]) if each not in told]
        for text in dict.fromkeys(_notable(contents, drawn or some[0], earlier)):
            found.setdefault(text, []).extend(each.label for each in some)
    return found


def of_searches(contents: Contents, entries: list[Entry]) -> dict[int, list[str]]:
    """Return the warnings of lists of spikes that no finding rests on: they qualify a "none"."""
    used = {each.number for entry in entries for each in contents.graph.ancestry(entry.item)}
    idle = (each for each in contents.kept if each.holds(Spikes) and each.number not in used)
    return {item.number: texts for item in idle if (texts := _notable(contents, None, [item]))}


def findings_named(labels: list[str]) -> str:
    """Return such as "finding 2" or "findings 1–3, A"."""
    return f"{'findings' if len(set(labels)) > 1 else 'finding'} {spans(labels)}"


def above(contents: Contents, entries: list[Entry]) -> list[Block]:
    """Return the `inherited` warnings and those `of_searches`, for the head of the findings."""
    groups: dict[str, list[str]] = {}
    for text, labels in inherited(contents, entries).items():
        groups.setdefault(findings_named(labels), []).append(text)
    for number, texts in of_searches(contents, entries).items():
        groups[f"the list of spikes [{number}]"] = texts
    return [caution(f"For {which}: {' '.join(texts)}") for which, texts in groups.items()]
