"""For the appendix: how good the data are."""

from functools import partial
from typing import Any

from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    HeadPositions,
    Recording,
    Spikes,
    Structure,
    Table,
)
from workbench.core.data.kinds import MEG
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED
from workbench.core.errors import listing
from workbench.report import figures
from workbench.report.contents import Contents
from workbench.report.cortex import origin_sentence, quality_facts, quality_sentence
from workbench.report.document import Block, Part, caution, facts, heading, paragraph, tables
from workbench.report.drawing import Artist
from workbench.report.facts.cleaning import movement_facts
from workbench.report.privacy import Privacy
from workbench.study.graph import Item
from workbench.study.patient.resolver import CORTEX_STEP


def _channels(data: Recording | Averages) -> dict[str, Any]:
    sensors = data.sensors
    expanded = sensors.sss.channels if sensors.sss and not sensors.sss.program else 0
    rebuilt = len(sensors.of_kind(*MEG, with_bads=True)) - expanded if expanded else 0
    known: dict[str, Any] = {
        "Bad channels": list(sensors.bads),
        "Channels rebuilt by SSS": max(rebuilt, 0) or "",
        "Projections": [each.name for each in sensors.projections if each.enabled],
        "Signal space separation": bool(sensors.sss),
        "Movement compensated": bool(sensors.sss and sensors.sss.movement_compensated),
        "Components removed": len(sensors.removed_components) or "",
        "Electrodes rebuilt": ", ".join(sensors.rebuilt_electrodes),
    }
    if isinstance(data, Recording):
        known["Spans marked bad"] = sum(mark.is_bad for mark in data.annotations)
    return known


def _trials(contents: Contents, privacy: Privacy) -> list[Block]:
    rows = []
    for item in contents.holding(Averages):
        label = privacy.title(item)
        for evoked in contents.result(item).conditions:
            epochs = evoked.epochs
            causes = listing((f"{c} ({n})" for c, n in epochs.causes()), 3) if epochs else ""
            rejected = len(epochs.rejected) if epochs else None
            rows.append((label, evoked.name, evoked.trials, rejected, causes))
    titles = ("Average", "Condition", "Trials", "Rejected", "Rejected by")
    return [heading("Trials"), *tables(Table(titles, tuple(rows)))] if rows else []


def _spikes(contents: Contents, privacy: Privacy) -> list[Block]:
    """A list that has gone into another is reviewed there, so its own verdicts say nothing."""
    graph, lists = contents.graph, contents.holding(Spikes)
    parts = {e.number for each in lists for e in graph.ancestry(graph.original(each))[:-1]}
    rows = tuple(
        (
            privacy.title(item),
            *(
                int((contents.result(item).verdicts == verdict).sum())
                for verdict in (ACCEPTED, REJECTED, CANDIDATE)
            ),
        )
        for item in lists
        if item.number not in parts
    )
    titles = ("List", "Accepted", "Rejected", "Not reviewed")
    return [heading("Spikes"), *tables(Table(titles, rows))] if rows else []


def _movement(item: Item, positions: HeadPositions, artist: Artist) -> list[Block]:
    known = movement_facts(positions)
    shown = {
        "Largest shift (mm)": known["largest_shift_mm"],
        "Largest turn (°)": known["largest_turn_deg"],
        "Positions": known["positions"],
        "Head not found (s)": known["lost_s"],
    }
    draw = partial(figures.draw_movement, positions=positions)
    return [facts(shown), artist.picture(item.key, draw, figures.HEIGHTS["movement"])]


def _coregistration(item: Item, fit: Coregistration, artist: Artist, hides: bool) -> list[Block]:
    distances = abs(fit.distances[fit.used]) * 1e3
    blocks = [caution(fit.anatomy.caveat)] if fit.anatomy.caveat else []
    if not len(distances):
        return [*blocks, paragraph("No digitised point was used, so the error is unknown.")]
    known = {
        "Median distance to scalp (mm)": f"{fit.median_distance * 1e3:.1f}",
        "Largest distance (mm)": f"{distances.max():.1f}",
        "Points used": f"{len(distances)} of {len(fit.used)}",
    }
    draw = partial(figures.draw_coregistration, fit=fit, faceless=hides)
    return [
        *blocks,
        facts(known),
        artist.picture(item.key, draw, figures.HEIGHTS["coregistration"]),
    ]


def _cortices(contents: Contents) -> list[Block]:
    """Those that the study made, and those that came with a subject."""
    blocks: list[Block] = []
    for item in contents.holding(Anatomy):
        if item.step not in (CORTEX_STEP, "read") or item in contents.resolver.patient.others:
            continue
        if origin := origin_sentence(anatomy := contents.result(item)):
            blocks += [heading(f"Cortex [{item.number}]"), paragraph(origin)]
            if made := anatomy.cortex_quality:
                blocks += [caution(quality_sentence(made))] * (made.verdict != "good")
                blocks.append(facts(quality_facts(made)))
    return blocks


def quality(contents: Contents, artist: Artist, privacy: Privacy) -> Part:
    blocks: list[Block] = []
    alike: dict[str, list[Item]] = {}
    for item in contents.holding(Recording, Averages):
        if item in contents.measurements or item.holds(Recording):
            alike.setdefault(str(_channels(contents.result(item))), []).append(item)
    for items in alike.values():
        labels = listing(privacy.label(contents.graph.original(each)) for each in items)
        blocks += [heading(labels), facts(_channels(contents.result(items[0])))]
    blocks += _trials(contents, privacy) + _spikes(contents, privacy)
    for item in contents.holding(HeadPositions):
        blocks.append(heading(f"Head movement [{item.number}]"))
        blocks += _movement(item, contents.result(item), artist)
    if not contents.holding(HeadPositions):
        blocks += [heading("Head movement"), paragraph("The study holds no record of it.")]
    placing = {each.placing.item.number for each in contents.findings if each.placing}
    for item in contents.holding(Coregistration):
        is_idle = item.number not in placing and not contents.resolver.context(item).is_in_use()
        visit = contents.resolver.visit_of(item) if contents.resolver.patient.visits[1:] else None
        whose = f" of visit {visit.number}" if visit and visit.number else ""
        blocks.append(heading(f"Coregistration [{item.number}]{whose}{', not in use' * is_idle}"))
        blocks += _coregistration(item, contents.result(item), artist, privacy.hides)
    if not contents.holding(Coregistration):
        blocks += [heading("Coregistration"), paragraph("The study holds none.")]
    blocks += _cortices(contents)
    for item in contents.holding(Structure):
        blocks.append(heading(f"{privacy.label(item)} [{item.number}]"))
        notes = " ".join(contents.result(item).notes) or "Nothing is recorded of how it was made."
        blocks.append(paragraph(notes))
    return Part("Data quality", blocks)
