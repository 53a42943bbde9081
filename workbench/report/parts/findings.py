"""The findings in one table and on the brain, and a sheet for each."""

from functools import partial
from typing import Any

import numpy as np

from workbench.core.anatomy.frames import coordinates
from workbench.core.anatomy.naming.places import place_at
from workbench.core.clinical.surgery.distances import lesion_distance
from workbench.core.data import Findings, Table
from workbench.core.data.findings import Landmark
from workbench.core.feedback import tracked
from workbench.report import figures
from workbench.report.contents import Contents
from workbench.report.dipole_table import volume_text
from workbench.report.document import Block, Part, caution, facts, heading, paragraph, tables
from workbench.report.drawing import Artist
from workbench.report.parts.entries import DrawnHead, Entry, count_with
from workbench.report.privacy import Privacy
from workbench.report.region import region_facts, region_sentence
from workbench.study.patient.findings import FITS
from workbench.study.patient.resolver import is_one_mri

NOT_REVIEWED = "Not reviewed"
_NO_HEAD = (
    "No MRI is coregistered to this measurement, so the dipole is not drawn on one. Coregister "
    "the measurement to see it in the brain."
)
_TITLES = (
    "No.",
    "Finding",
    "Time (ms)",
    "x (mm)",
    "y (mm)",
    "z (mm)",
    "Q (nAm)",
    "g (%)",
    "± (mm)",
)


def _figure(value: float, digits: int = 1) -> str:
    return f"{value:.{digits}f}" if np.isfinite(value) else ""


def _triple(metres: Any) -> str:
    return ", ".join(_figure(each * 1e3) for each in metres) if np.isfinite(metres).all() else ""


def _lesion_distances(entry: Entry) -> dict[str, float]:
    """In mm, by the lesion's place among those of the head."""
    if not (head := entry.head):
        return {}
    lesions = [each for each in head.structures if each.kind == "lesion"]
    return {
        f"To lesion{f' {number}' * (len(lesions) > 1)} (mm)": float(
            lesion_distance(lesion, entry.dipole, 0, head.head_to_mri).distance * 1e3
        )
        for number, lesion in enumerate(lesions, start=1)
    }


def _statistics(entry: Entry) -> dict[str, Any]:
    dipole = entry.dipole
    known: dict[str, Any] = {
        "Run": entry.run,
        "Condition": dipole.condition,
        "Time (ms)": _figure(dipole.time[0] * 1e3),
        "Strength (nAm)": _figure(dipole.amplitude[0] * 1e9),
        "Goodness of fit (%)": _figure(dipole.g[0] * 100),
        "Whitened goodness of fit (%)": ""
        if dipole.fixed_goodness is None
        else _figure(dipole.goodness[0] * 100),
        **region_facts(dipole),
        "Noise alone: 95% volume (mm³)": _figure(dipole.volume[0])
        and volume_text(dipole.volume[0] * 1e9),
        "Noise alone: depth, long, trans (mm)": _triple(dipole.limits[0, :3]),
        "χ² / degrees of freedom": _figure(dipole.chi2[0])
        and f"{dipole.chi2[0]:.1f} / {dipole.free[0]:.0f}",
        "Channels fitted": len(dipole.channels) or "",
        "Head x, y, z (mm)": _triple(dipole.position[0]),
    }
    if head := entry.head:
        xyz = head.head_to_mri.move(dipole.position, "head")[0]
        frames = coordinates(head.anatomy, xyz)
        for frame, title in (("MRI", "MRI"), ("Scanner", "Scanner RAS"), ("MNI", "MNI")):
            if frame in frames:
                known[f"{title} x, y, z (mm)"] = _triple(frames[frame])
        known["Region"] = place_at(head.anatomy, xyz).name
    details = entry.finding.details if entry.finding else {}
    for theirs, ours in (("Latency (ms)", "Time (ms)"), ("Channels", "Channels fitted")):
        if theirs in details:
            del known[ours]
    distances = {title: _figure(mm) for title, mm in _lesion_distances(entry).items()}
    return known | distances | details


def table(entries: list[Entry]) -> list[Block]:
    """Return the findings' coordinates and statistics, for the appendix."""
    distances = [_lesion_distances(each) for each in entries]
    lesions = list(dict.fromkeys(title for each in distances for title in each))
    rows = []
    for entry, own in zip(entries, distances, strict=True):
        dipole = entry.dipole
        numbers = [dipole.time[0] * 1e3, *dipole.position[0] * 1e3, dipole.amplitude[0] * 1e9]
        numbers += [dipole.g[0] * 100, dipole.reach[0] * 1e3]
        numbers += [*(own.get(title, np.nan) for title in lesions)]
        rows.append((str(entry.number), entry.name, *(_figure(each) or "–" for each in numbers)))
    blocks = list(tables(Table((*_TITLES, *lesions), tuple(rows))))
    legend = (
        "Positions are in the head frame: x to the right, y forward, z up. Q is the strength, g "
        "the goodness of fit, and ± how far the 95% region reaches."
    )
    models = dict.fromkeys(filter(None, (each.dipole.head_model for each in entries)))
    legend += f" Head model{'s' * (len(models) > 1)}: {'; '.join(models)}." * bool(models)
    legend += " The distance is to the lesion's edge, and negative inside it." * bool(lesions)
    runs = {each.run: [str(e.number) for e in entries if e.run == each.run] for each in entries}
    if len(runs) > 1:
        lines = (f"{run or 'From a file'}: {', '.join(numbers)}." for run, numbers in runs.items())
        blocks.append(paragraph(f"Findings by run. {' '.join(lines)}"))
        legend += " Each visit has a head frame of its own."
    return [*blocks, paragraph(legend)]


def overview(
    contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy
) -> list[Block]:
    """Return one picture of each MRI with all its findings."""
    groups: list[tuple[DrawnHead, list[Entry]]] = []
    for entry in entries:
        if head := entry.head:
            group = next((g for g in groups if is_one_mri(g[0].anatomy, head.anatomy)), None)
            group[1].append(entry) if group else groups.append((head, [entry]))
    blocks = []
    for head, members in groups:
        if len(members) == 1 and members[0].finding:
            continue
        landmarks = [_landmark(each, head) for each in members]
        draw = partial(
            figures.draw_surface,
            findings=landmarks,
            anatomy=head.anatomy,
            head_to_mri=head.head_to_mri,
            structures=head.structures,
            faceless=privacy.hides,
            numbers=[each.number for each in members],
        )
        key = tuple((e.head and e.head.keys, e.item.key, e.row, e.number, e.name) for e in members)
        caption = "The findings on the brain, by their numbers, each in its 95% region. "
        caption += head.anatomy.caveat
        height = figures.surface_height(landmarks, head.structures)
        blocks.append(artist.picture(key, draw, height, caption.strip()))
    return blocks


def _landmark(entry: Entry, head: DrawnHead) -> Landmark:
    """In the frame of `head`, which may be another visit's or another coregistration's."""
    assert entry.head
    move = entry.head.head_to_mri.then(head.head_to_mri.inverse())
    members = entry.finding and entry.finding.members
    return Landmark(entry.dipole.moved(move), members and members.moved(move), entry.dipole.side(0))


def summary(contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy) -> Part:
    fits = {item.number: contents.result(item) for item in contents.holding(*FITS)}
    blocks: list[Block] = []
    waiting, rejected = count_with(contents, ""), count_with(contents, "rejected")
    if not entries:
        blocks.append(paragraph("The study holds no accepted dipole, and none to review."))
    elif not entries[0].accepted:
        text = "nobody has accepted any dipole of this study. These are fits, and no findings."
        blocks.append(caution(f"{NOT_REVIEWED}: {text}"))
        waiting = 0
    blocks += table(entries) if entries else []
    counts = [f"{n} {what}" for n, what in ((rejected, "rejected"), (waiting, "not reviewed")) if n]
    if counts:
        blocks.append(paragraph(f"Dipoles that are not shown: {' and '.join(counts)}."))
    blocks += overview(contents, entries, artist, privacy)
    for number, result in fits.items():
        if isinstance(result, Findings) and result.summary:
            title = privacy.title(contents.graph[number])
            is_accepted = any(each.accepted and each.item.number == number for each in entries)
            mark = "" if is_accepted else " (nothing accepted)"
            blocks += [heading(title + mark), facts(result.summary)]
    return Part("Findings", blocks)


def sheets(
    contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy
) -> list[Part]:
    parts = []
    for entry in tracked([each for each in entries if each.finding]):
        assert entry.finding
        head, review = entry.head, entry.dipole.review(0)
        cautions = [] if entry.accepted else [f"{NOT_REVIEWED}: nobody has accepted this fit."]
        cautions.append(head.anatomy.caveat if head else _NO_HEAD)
        chain = contents.graph.chain(entry.item)
        if count := len({text for link in chain for text in link.warnings}):
            where = ", ".join(f"[{link.number}]" for link in chain if link.warnings)
            raised = "a warning" if count == 1 else f"{count} warnings"
            cautions.append(f"Its step raised {raised}: see {where} under Warnings.")
        blocks = [caution(text)] if (text := " ".join(filter(None, cautions))) else []
        blocks += [paragraph(each) for each in (review.note, entry.remark) if each]
        draw = partial(
            figures.draw_finding,
            finding=entry.finding,
            anatomy=head.anatomy if head else None,
            head_to_mri=head.head_to_mri if head else None,
            structures=head.structures if head else (),
            faceless=privacy.hides,
            radiological=contents.notes.radiological,
            number=entry.number,
        )
        key = entry.item.key, entry.row, entry.number, entry.name, head and head.keys
        blocks += [
            facts(_statistics(entry)),
            *([paragraph(region)] if (region := region_sentence(entry.dipole)) else []),
            artist.picture(key, draw, figures.finding_height(bool(head))),
        ]
        parts.append(Part(f"{entry.number}. {entry.name}", blocks, sheet=True))
    return parts
