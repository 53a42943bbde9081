"""A study's report: its parts, in the template's order."""

import re
from collections.abc import Callable
from dataclasses import asdict
from datetime import date

from workbench.core.data import Table
from workbench.core.data.reports import PinnedView
from workbench.core.errors import StudyError, WorkbenchError
from workbench.core.feedback import collecting_warnings, stage, tracked, warn
from workbench.io.deidentify.gate import Gate
from workbench.report.contents import Contents
from workbench.report.document import Block, Document, Part, paragraph, picture, tables
from workbench.report.drawing import Artist, Drawings
from workbench.report.parts import findings, measurement, methods
from workbench.report.parts.entries import entries_of
from workbench.report.privacy import Privacy, printable
from workbench.report.sections import section_of
from workbench.report.template import LOGO, Template
from workbench.study.graph import Item

NOTICE = "MEG Workbench is research software, not a certified medical device."
_DISCLAIMER = (
    f"{NOTICE} It has not been validated on patients. A qualified person must check these results "
    "against the recording and other evidence before anything is decided on them."
)
_SCREEN_DPI = 110


def _text(contents: Contents, privacy: Privacy) -> list[Part]:
    text = contents.notes.text
    if text.strip():
        text = privacy.free(text) or "The comments are withheld from a de-identified report."
    text = text.replace("\r\n", "\n").strip()
    blocks = [paragraph(each) for each in re.split(r"\n\s*\n", text)]
    return [Part("Comments", blocks)] if text else []


def _result(contents: Contents, item: Item, artist: Artist, privacy: Privacy) -> Part:
    result = privacy.result(contents.result(item))
    try:
        section = section_of(result)
        blocks = list(map(paragraph, section.paragraphs))
        blocks += [block for table in section.tables for block in tables(table)]
        blocks += [artist.picture((item.key, k), draw) for k, draw in enumerate(section.figures)]
    except WorkbenchError:
        raise
    except Exception as error:  # A plugin's code.
        raise StudyError(
            f"The section of “{item.label}” (number {item.number}) failed: {error}. Leave it out."
        ) from error
    is_plain = isinstance(result, Table) or section.title == type(result).__name__
    title = privacy.label(item) if is_plain else section.title
    return Part(f"{title} [{item.number}]", blocks)


def _results(contents: Contents, artist: Artist, privacy: Privacy) -> list[Part]:
    originals = [each for each in contents.kept if not each.adjusts and contents.has_section(each)]
    return [_result(contents, contents.last(each), artist, privacy) for each in tracked(originals)]


def _views(contents: Contents, privacy: Privacy) -> list[Part]:
    """Pixels cannot be searched for names, so only the user can call a view anonymous."""
    views = [contents.result(each) for each in contents.holding(PinnedView)]
    blocks: list[Block] = [
        picture(view.png.tobytes(), privacy.free(view.caption, "view"), _SCREEN_DPI)
        for view in views
        if view.anonymous or not privacy.hides
    ]
    if withheld := len(views) - len(blocks):
        blocks.append(
            paragraph(f"Views withheld, since they may show a name or a face: {withheld}.")
        )
    return [Part("Pinned views", blocks)] if views else []


def _parts(contents: Contents, privacy: Privacy, order: list[str], kept: Drawings) -> list[Part]:
    artist = Artist(privacy, kept, (contents.notes.radiological, contents.notes.patient))
    with collecting_warnings() as raised:
        entries = entries_of(contents, privacy)
        makers: dict[str, tuple[int, Callable[[], list[Part]]]] = {
            "patient": (1, lambda: [measurement.patient(contents, privacy)]),
            "text": (1, lambda: _text(contents, privacy)),
            "summary": (10, lambda: [findings.summary(contents, entries, artist, privacy)]),
            "quality": (10, lambda: [measurement.quality(contents, artist, privacy)]),
            "findings": (60, lambda: findings.sheets(contents, entries, artist, privacy)),
            "results": (15, lambda: _results(contents, artist, privacy)),
            "views": (1, lambda: _views(contents, privacy)),
            "methods": (1, lambda: [Part("Methods", methods.methods(contents, privacy))]),
            "software": (1, lambda: [Part("Software", methods.software(contents))]),
        }
        made, done = {}, 0
        for name, (percent, make) in makers.items():
            with stage(done / 100, (done := done + percent) / 100):
                made[name] = make() if name in order else []
    made["warnings"] = [Part("Warnings", methods.warnings(contents, privacy, raised))]
    for text in raised:
        warn(text)
    # No template can do without the warnings.
    return [part for name in dict.fromkeys([*order, "warnings"]) for part in made[name]]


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
    parts = _parts(contents, privacy, settings["sections"], Drawings() if kept is None else kept)
    sections = []
    pictures: dict[str, bytes] = {}
    for part in parts:
        section = asdict(part) if part.title == "Software" else privacy.everywhere(asdict(part))
        for block in (each for each in section["blocks"] if each["kind"] == "picture"):
            block["file"] = f"picture-{len(pictures) + 1}.png"
            pictures[block["file"]] = block.pop("png")
        sections.append(section)
    if logo := template.logo():
        pictures[LOGO] = logo
    title = privacy.free(contents.notes.title) or printable(settings["title"])
    status = f"Final report {final}" if final else "Draft"
    name = printable(measurement.running_name(contents, privacy))
    content = {
        "title": title,
        "running": " · ".join(filter(None, [title[:60], name])),
        "status": f"{status}, {'de-identified' if gate else date.today().isoformat()}",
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
