"""For the appendix: the recorded steps, their warnings, and the software."""

from pathlib import Path
from typing import Any

from workbench.core.data.reports import PinnedView
from workbench.core.messages import doubts_among, notes_among, prefixed, rank_of
from workbench.report.contents import Contents
from workbench.report.document import Block, facts, in_sentence, listed, paragraph, spans, spelt
from workbench.report.privacy import Privacy
from workbench.study.graph import Item
from workbench.study.provenance import NOT_RECORDED, versions_of
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.step import known_step, methods_in
from workbench.study.versions import plugin_versions, running_versions

_LIBRARIES = ("numpy", "scipy", "numba", "mne", "nibabel", "pydicom", "matplotlib", "typst")
_MOST_VALUES = 12

_NOTES = "Notes on what was done or chosen:"


def _setting(name: str, value: Any, parameter: Parameter | None, privacy: Privacy) -> str:
    members = list(value) if isinstance(value, tuple) else [value]
    titles = parameter.titles if parameter else {}
    texts = [
        privacy.file(each)
        if isinstance(each, Path)
        else f"{each:g}"
        if type(each) is float
        else in_sentence(titles[each])
        if each in titles
        else spelt(each)
        for each in members[:_MOST_VALUES]
    ]
    spec = parameter.spec if parameter else None
    text = (" to " if spec and spec.parts == ("from", "to") else ", ").join(texts)
    more = f" and {len(members) - len(texts)} more" * (len(members) > len(texts))
    label = in_sentence(parameter.label if parameter else name)
    label += ":" * bool(parameter and (parameter.choices or parameter.plain is bool))
    return f"{label} {text}{more} {spec.unit if spec else ''}".strip()


def _is_worth_saying(value: Any, parameter: Parameter | None, item: Item) -> bool:
    """A switch that is off is, if it is usually on. A default that had no effect is not."""
    if parameter and parameter.is_default(value) and parameter.why_ignored(item.parameters):
        return False
    if value is False:
        return bool(parameter and parameter.default is True)
    return value not in (None, (), "")


def _sentence(contents: Contents, item: Item, privacy: Privacy, seen: set[str]) -> str:
    step = known_step(item.step)
    settings = [
        _setting(name, value, step.parameters.get(name) if step else None, privacy)
        for name, value in item.parameters.items()
        if _is_worth_saying(value, step.parameters.get(name) if step else None, item)
        if not privacy.withholds(item, name)
    ]
    sources = ", ".join(f"[{number}]" for number in dict.fromkeys(item.sources))
    title = step.title if step else item.step
    label = privacy.label(item)
    parts = [f"[{item.number}] {title}{f' of {sources}' * bool(sources)}"]
    parts[0] += f": “{label}”." if label != title else "."
    if step and item.step not in seen and item.step != "read":
        parts.append(step.summary)
    seen.add(item.step)
    return " ".join([*parts, *([f"Settings: {'; '.join(settings)}."] if settings else [])])


def steps(contents: Contents, privacy: Privacy) -> list[Block]:
    seen: set[str] = set()
    items = sorted((e for e in contents.kept if not e.holds(PinnedView)), key=lambda e: e.number)
    blocks = [
        paragraph("These steps were recorded. A number in brackets stands for a step's result."),
        listed([_sentence(contents, item, privacy, seen) for item in items]),
    ]
    gone = [each for each in contents.graph if each.number in contents.gone and not each.adjusts]
    if gone:
        names = "; ".join(f"[{each.number}] {privacy.label(each)}" for each in gone)
        blocks.append(paragraph(f"Left out of this report: {names}."))
    return blocks


def warnings(contents: Contents, privacy: Privacy, own: list[str]) -> list[Block]:
    """Return each warning once, with the results that raised it, and the report's `own`.

    The notes follow in the same way.
    """
    raised: dict[tuple[str, str], list[str]] = {}
    for item in contents.graph:
        name = f"[{item.number}] {privacy.label(item)}"
        outdated = "" if item.number in contents.gone else contents.study.why_outdated(item)
        for text in filter(None, [outdated, *item.warnings]):
            raised.setdefault((rank_of(text), text), []).append(
                name + " (left out)" * (item.number in contents.gone)
            )
    lines = [prefixed(f"{'; '.join(names)}: ", text) for (_, text), names in raised.items()] + own
    doubts, notes = list(doubts_among(lines)), list(notes_among(lines))
    blocks = [listed(doubts) if doubts else paragraph("No warning was raised.")]
    return blocks + ([paragraph(_NOTES), listed(notes)] if notes else [])


def _numbers(numbers: list[int]) -> str:
    return spans(numbers, "[{}]")


def _computed_by(contents: Contents) -> list[Block]:
    """The results' numbers stand beside a version wherever there are several."""
    users: dict[str, dict[str, list[int]]] = {}
    unknown = []
    for item in contents.kept:
        versions = versions_of(contents.study, item)
        unknown += [item.number] * (not versions)
        for name, version in versions.items():
            users.setdefault(name, {}).setdefault(version, []).append(item.number)
    known = {
        name: "; ".join(f"{version} for {_numbers(numbers)}" for version, numbers in each.items())
        if len(each) > 1
        else next(iter(each))
        for name, each in users.items()
    }
    blocks = []
    if unknown:
        text = f"The versions that computed {_numbers(unknown)} are {NOT_RECORDED}"
        blocks.append(paragraph(f"{text}: release 1 did not keep them."))
    if known:
        blocks += [
            paragraph(f"The {'other ' * bool(unknown)}results were computed by:"),
            facts(known) | {"columns": 3},
        ]
    return blocks


def software(contents: Contents) -> list[Block]:
    """Return the blocks that say which versions computed the results, and which made the report."""
    own = running_versions(_LIBRARIES) | plugin_versions(
        dict.fromkeys(e.step for e in contents.kept),
        methods=[name for e in contents.kept for name in methods_in(e.step, e.parameters)],
    )
    made = [paragraph("This report was made by:"), facts(own) | {"columns": 3}]
    return [*_computed_by(contents), *made]
