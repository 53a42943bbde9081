"""A study's report: its parts, in the template's order."""

from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import date
from typing import Any

from workbench.core.data import Averages, Findings, Recording
from workbench.core.errors import StudyError, listing
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.io.deidentify.gate import Gate
from workbench.report import paging
from workbench.report.contents import Contents
from workbench.report.document import Document, Part, cut, facts, heading, paragraph
from workbench.report.drawing import Artist, Drawings
from workbench.report.parts import (
    acquisition,
    cautions,
    epilepsy,
    findings,
    front,
    identification,
    language,
    log,
    methods,
    prose,
    quality,
    results,
)
from workbench.report.parts.entries import Entry, entries_of
from workbench.report.privacy import Privacy, printable
from workbench.report.template import LOGO, Template
from workbench.study.patient.findings import FITS

NOTICE = "MEG Workbench is research software, not a certified medical device."
_DISCLAIMER = (
    f"{NOTICE} It has not been validated on patients. A qualified person must check these results "
    "against the recording and other evidence before anything is decided on them."
)
_APPENDIX = ("quality", "warnings", "log", "software")
_OF_MEASUREMENTS = ("summary", "history", "acquisition", "findings", "quality")
_EVIDENCE = ("findings", "results", "views")
# Where each of the user's fields stands. It is printed even if a site leaves that section out.
_HOMES = {
    "question": "patient",
    "history": "history",
    "medication": "history",
    "state": "acquisition",
    "eeg_findings": "findings",
    "impression": "text",
}
Sections = dict[str, list[Part]]


def _evidence(
    contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy
) -> list[Part]:
    """The fourth of the five parts. A language task's laterality goes before its sites."""
    blocks = prose.headed(contents, privacy, "eeg_findings") + cautions.above(contents, entries)
    with stage(0, 0.4):
        parts = epilepsy.parts(contents, entries, artist, privacy)
    with stage(0.4, 1):
        sheets = findings.sheets(contents, entries, artist, privacy)
    for item in contents.holding(Findings):
        if own := language.language_blocks(contents.result(item), item.key, artist):
            sites = tuple(f"{each.label}. " for each in entries if each.item == item)
            first = (k for k, each in enumerate(sheets) if sites and each.title.startswith(sites))
            sheets.insert(next(first, len(sheets)), Part("The side of language", own, sheet=True))
    parts = [replace(each, level=2) for each in parts + sheets]
    if not (parts or entries):
        blocks.append(paragraph("No source was located."))
    return [Part("MEG and EEG findings", blocks), *parts]


def _particulars(contents: Contents, entries: list[Entry], privacy: Privacy) -> list[Part]:
    blocks = findings.details(contents, entries)
    for item in contents.holding(Findings):
        if summary := contents.result(item).summary:
            blocks += [heading(f"{privacy.title(item)} [{item.number}]"), facts(summary)]
    return [Part("Coordinates and statistics", blocks)] if blocks else []


def _sections(contents: Contents, privacy: Privacy, order: list[str], kept: Drawings) -> Sections:
    """The parts of each section in the `order`; and under "particulars", the findings' numbers."""
    artist = Artist(privacy, kept, (contents.notes.radiological, contents.notes.patient))
    own = contents, privacy
    with collecting_warnings() as raised:
        entries = entries_of(contents, privacy)
        drawn = contents, entries, artist, privacy
        makers: dict[str, tuple[int, Callable[[], list[Part]]]] = {
            "patient": (1, lambda: [identification.patient(*own), *prose.question(*own)]),
            "text": (0, lambda: [prose.impression(*own)]),
            "summary": (15, lambda: [front.summary(*drawn)]),
            "history": (0, lambda: [identification.history(*own)]),
            "acquisition": (1, lambda: [acquisition.acquisition(*own)]),
            "methods": (1, lambda: [methods.methods(contents, entries, "log" in order)]),
            "findings": (55, lambda: _evidence(*drawn)),
            "results": (15, lambda: results.results(contents, artist, privacy)),
            "views": (1, lambda: results.views(*own)),
            "interpretation": (0, lambda: [prose.interpretation(*own, "text" in order)]),
            "quality": (10, lambda: [quality.quality(contents, artist, privacy)]),
            "log": (1, lambda: [Part("Log of the steps", log.steps(*own))]),
            "software": (0, lambda: [Part("Software", log.software(contents))]),
        }
        made, done = {}, 0
        for name, (percent, make) in makers.items():
            with stage(done / 100, (done := done + percent) / 100):
                made[name] = make() if name in order else []
        has_findings = {"summary", "findings"} & {*order}
        made["particulars"] = _particulars(contents, entries, privacy) if has_findings else []
    made["warnings"] = [Part("Warnings", log.warnings(contents, privacy, raised))]
    for text in raised:
        warn(text)
    return made


def _homeless(contents: Contents, privacy: Privacy, order: list[str]) -> list[Part]:
    fields = [name for name, home in _HOMES.items() if home not in order]
    if "text" in order and "interpretation" not in order and "impression" in contents.notes.written:
        fields.append("text")
    headed = filter(None, (prose.headed(contents, privacy, name) for name in fields))
    return [Part(title["text"], blocks) for title, *blocks in headed]


def _within_pages(main: list[Part], movable: list[Part], paper: str) -> list[Part]:
    """Take the last evidence out of the `main` part while that is too long, and return it."""
    moved: list[Part] = []
    # The first stays, however long the user's own text is.
    while movable[1:] and paging.pages_of(main, paper) > paging.MAIN_PAGES - 0.1:
        moved.insert(0, movable.pop())
        place = next(k for k, each in enumerate(main) if each is moved[0])
        del main[place]
    if moved:
        titles = listing((f"“{cut(each.title, 40)}”" for each in moved), 4)
        main.insert(place, Part("In the appendix", [paragraph(f"{titles}.")], level=2))
    return moved


def _parts(
    contents: Contents, privacy: Privacy, settings: dict[str, Any], kept: Drawings
) -> list[Part]:
    # No template can do without the warnings.
    order = list(dict.fromkeys([*settings["sections"], "warnings"]))
    if contents.resolver.patient.is_group and not contents.holding(Recording, Averages, *FITS):
        order = [name for name in order if name not in _OF_MEASUREMENTS]
    made = _sections(contents, privacy, order, kept)
    end = max((k + 1 for k, name in enumerate(order) if name not in _APPENDIX), default=0)
    main = [part for name in order[:end] for part in made[name]]
    main += _homeless(contents, privacy, order)
    movable = [e for name in order if name in _EVIDENCE for e in made[name] if e.level == 2]
    moved = _within_pages(main, movable, settings["paper"])
    rest = [*moved, *made["particulars"], *(part for name in order[end:] for part in made[name])]
    return [*main, *[Part("Appendix", [], role="appendix")] * bool(rest), *rest]


def compose(
    contents: Contents,
    template: Template,
    gate: Gate | None = None,
    final: int | None = None,
    kept: Drawings | None = None,
) -> Document:
    """Return the report's content, de-identified if there is a `gate`. Stale results are refused.

    `final` is the number of a report that is being finalised.
    """
    contents.refuse_stale()
    if not contents.kept:
        raise StudyError("The study holds nothing to report. Open a recording in it first.")
    privacy, settings = Privacy(contents, gate), template.settings
    parts = _parts(contents, privacy, settings, Drawings() if kept is None else kept)
    sections = []
    pictures: dict[str, bytes] = {}
    for part in parts:
        section = asdict(part) if part.title == "Software" else privacy.everywhere(asdict(part))
        # Older layouts give a `sheet` a page to itself, which it no longer fills.
        section |= {"role": part.role, "whole": part.sheet, "sheet": False}
        for block in (each for each in section["blocks"] if each["kind"] == "picture"):
            block["file"] = f"picture-{len(pictures) + 1}.png"
            pictures[block["file"]] = block.pop("png")
        sections.append(section)
    if logo := template.logo():
        pictures[LOGO] = logo
    title = privacy.free(contents.notes.title) or printable(settings["title"])
    status = f"Final report {final}" if final else "Draft"
    name = printable(identification.running_name(contents, privacy))
    content = {
        "title": title,
        "running": " · ".join(filter(None, [title[:60], name])),
        "status": f"{status}, {'de-identified' if gate else date.today().isoformat()}",
        "draft": not final,
        "site": printable(settings["site"]),
        "address": printable(settings["address"]),
        "logo": LOGO if logo else None,
        "paper": settings["paper"],
        "signatures": list(map(printable, settings["signatures"])),
        "notice": NOTICE,
        "disclaimer": _DISCLAIMER,
        "sections": sections,
    }
    return Document(content, pictures)
