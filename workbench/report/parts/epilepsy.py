"""The spikes: where all of them lie, how many each cluster has, and a typical one of each."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from workbench.core.clinical.spikes import tally
from workbench.core.data import Array, Dipoles, Findings, Spikes, Table
from workbench.core.data.findings import Finding
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import tracked, warn
from workbench.report.contents import Contents
from workbench.report.document import Block, Part, caution, counted, paragraph, spans, tables
from workbench.report.drawing import Artist
from workbench.report.figures import spikes as figures
from workbench.report.parts.entries import Entry, head_of
from workbench.report.parts.evidence import fitted_data, in_its_run
from workbench.report.parts.findings import drawing_options, opening, where_sentence
from workbench.report.parts.single_spikes import SIDES, typical_row
from workbench.report.parts.spike_traces import traces_of
from workbench.report.privacy import Privacy
from workbench.study.graph import Item
from workbench.study.patient.findings import PROPOSED, function_of

_INSPECTED = "inspect-spike"
_LONGEST_NUMBERS = 60


def _durations(contents: Contents, item: Item) -> tuple[float, ...]:
    lists = contents.resolver.inputs_of(contents.graph.original(item), Spikes)
    return tuple(each.duration for each in contents.result(lists[0]).runs)


def _counted_rows(contents: Contents, item: Item) -> list[int]:
    """The accepted single spikes; while nothing in the study is accepted, those to be reviewed."""
    verdict = "accepted" if any(each.number for each in contents.findings) else PROPOSED
    return [each.row for each in contents.findings if (each.item, each.verdict) == (item, verdict)]


def _moments(spikes: Dipoles) -> list[tuple[int, float]]:
    return list(zip(tally.runs_of(spikes).tolist(), spikes.time.tolist(), strict=True))


def _as_clusters(
    contents: Contents, item: Item, entries: list[Entry], privacy: Privacy
) -> Findings:
    """The item's spikes as the report names them: `entries` first, and no rejected cluster."""
    result, durations = contents.result(item), _durations(contents, item)
    shown = [each for each in entries if isinstance(result, Findings) or each.is_cluster]
    named = [(f"{e.label}. {e.name}", e.dipole, e.members or e.dipole) for e in shown]
    if isinstance(result, Findings):
        strays, details = result.strays, [result.details[each.row] for each in shown]
        for row in range(len(result)):
            review = result.dipoles.review(row)
            if review.verdict != "rejected" and row not in {each.row for each in shown}:
                name = f"{privacy.text(review.name)} (not reviewed)"
                named.append((name, result.dipoles.pick([row]), result.members[row]))
                details.append(result.details[row])
    else:
        spikes = replace(result.pick(_counted_rows(contents, item)), reviews=())
        taken = {moment for *_, each in named for moment in _moments(each)}
        strays = spikes.pick([k for k, each in enumerate(_moments(spikes)) if each not in taken])
        details = [{"Spread (mm)": tally.scatter_of(each) * 1e3} for *_, each in named]
    centres = [
        Dipoles.of(e.time, e.position, e.moment, reviews=(replace(e.review(0), name=name),))
        for name, e, _ in named
    ]
    members = tuple(each for *_, each in named)
    return Findings(
        "", Dipoles.joined(centres), (), tuple(details), members, strays=strays, durations=durations
    )


def _counts(runs: Array, minutes: Array) -> list[str]:
    """Of spikes in these `runs` (n,): the count with its rate, and the same for each of several."""
    pairs = [(len(runs), minutes.sum())]
    if len(minutes) > 1:
        pairs += zip(np.bincount(runs, minlength=len(minutes)), minutes, strict=True)
    return [f"{count} ({count / length:.3g})" if count else "0" for count, length in pairs]


def _table(found: Findings) -> list[Block]:
    """Each side's clusters and the spikes in none, and then that side's sum."""
    minutes, strays = np.array(found.durations) / 60, tally.strays_by_place(found)
    groups = [
        (found.dipoles.side(k), found.dipoles.review(k).name, found.details[k], each)
        for k, each in enumerate(found.members)
    ]
    if len(strays) > len(SIDES) and found.strays:  # By lobe, they would fill the page.
        strays = tally.strays_by_place(replace(found, strays=replace(found.strays, reviews=())))
    groups += [(tally.stray_sides(e)[0], f"In no cluster, {at}", {}, e) for at, e in strays.items()]
    lines, total = [], 0
    for side in (*SIDES, tally.TOO_WEAK):
        own = [each for each in groups if each[0] == side]
        lines += [(name, known.get("Spread (mm)"), tally.runs_of(e)) for _, name, known, e in own]
        clusters = [e for k, e in enumerate(found.members) if found.dipoles.side(k) == side]
        rest = (tally.runs_of(each[-1]) for each in own[len(clusters) :])
        events = np.concatenate([tally.events_in(clusters), *rest])
        lines += [(f"All on the {side}", None, events)] * (side in SIDES[:2] and len(own) != 1)
        total += len(events)
    rows = []
    for name, scatter, events in lines:
        whole, *by_run = _counts(events, minutes)
        share = f"{100 * len(events) / total:.0f}"
        rows.append((name, whole, share, "–" if scatter is None else f"{scatter:.1f}", *by_run))
    runs = [f"Run {run + 1}" for run in range(len(minutes))] if minutes[1:].size else []
    titles = ("Cluster", "Spikes", "Share (%)", "Scatter (mm)", *runs)
    blocks = [
        each | {"numeric": [k > 0 for k in range(len(each["titles"]))]}
        if "titles" in each
        else each
        for each in tables(Table(titles, tuple(rows)))
    ]
    lengths = ", ".join(f"{each:.1f}" for each in minutes)
    key = f"In brackets are the spikes a minute; the recording took {lengths} min. "
    key += "Scatter is the root-mean-square distance of the dipoles from their centre."
    if total < sum(len(each[-1]) for each in groups):
        key += " A spike in which several clusters of one side fire counts once in that side's sum."
    return [*blocks, paragraph(key) | {"small": True}]


def _all_spikes(
    contents: Contents, item: Item, entries: list[Entry], artist: Artist, privacy: Privacy
) -> Iterator[Part]:
    found = _as_clusters(contents, item, entries, privacy)
    result, count = contents.result(item), sum(map(len, found.members)) + len(found.strays or ())
    if not count:
        return
    blocks = _table(found)
    if not entries:  # Then no cluster's sheet carries them.
        texts = dict.fromkeys(text for e in contents.graph.chain(item) for text in e.doubts)
        blocks[:0] = [caution(" ".join(texts))] if texts else []
    if isinstance(result, Findings):
        gone = [k for k in range(len(result)) if result.dipoles.review(k).verdict == "rejected"]
        if lost := sum(len(result.members[k]) for k in gone):
            blocks.append(paragraph(f"Left out: {counted(lost, 'spike')} of rejected clusters."))
    yield Part("Spikes by cluster and side", blocks, sheet=True)
    if not (head := head_of(contents, contents.resolver.context(item).placing)):
        return
    clusters = [each for each in entries if isinstance(result, Findings) or each.is_cluster]
    others = [*found.members[len(clusters) :], *([found.strays] if found.strays else [])]
    others = [tally.located(each) for each in others]
    strays = Dipoles.joined([Dipoles.of(e.time, e.position, e.moment) for e in others])
    landmarks = [each.landmark() for each in clusters]
    if not (drawn := len(strays) + sum(len(each.members or ()) for each in landmarks)):
        return
    draw = partial(
        figures.draw_spike_series,
        clusters=landmarks,
        numbers=[each.label for each in clusters],
        strays=strays,
        are_strays=len(found) == len(clusters),
        **drawing_options(contents, head, privacy),
    )
    key = "spikes", item.key, head.keys, tuple(each.label for each in entries)
    weak = f"Not drawn: {counted(count - drawn, 'spike')} too weak to locate alone."
    picture = artist.picture(key, draw, figures.SERIES_HEIGHT, weak * (count > drawn))
    yield Part("All spike dipoles", [picture], sheet=True)


def _typical(contents: Contents, entry: Entry) -> tuple[Finding, str]:
    """One spike as it was recorded, and the words that say which it is."""
    assert entry.finding
    spike, dipole = entry.finding, entry.dipole
    if entry.members and not entry.letter:
        members = tally.located(entry.members) or entry.members
        dipole = members.pick([typical_row(members, dipole)])
        dipole = replace(dipole, reviews=entry.dipole.reviews)
        try:
            dipole = in_its_run(contents.resolver, entry.item, dipole)
            evoked = fitted_data(contents.resolver, entry.item, dipole)
        except (FileError, InputError) as error:
            warn(f"No single spike of finding {entry.label} can be drawn. {error}")
            evoked = None
        if not evoked:
            return spike, "No single spike could be read, so the traces are the average's."
        bad = set(spike.evoked.sensors.bads) & set(evoked.sensors.names)
        spike = Finding(dipole, replace(evoked, sensors=evoked.sensors.with_bads(bad)), {})
    when = f"at {dipole.time[0]:.3f} s"
    if len(_durations(contents, entry.item)) > 1:
        when += f" of run {tally.runs_of(dipole)[0] + 1}"
    which = "A typical spike" if entry.members and len(entry.members) > 1 else "The spike"
    fit = f"{dipole.amplitude[0] * 1e9:.0f} nAm, goodness of fit {dipole.g[0]:.0%}"
    sensors = f" Rests on {dipole.sensors_title()}." * dipole.has_eeg
    return spike._replace(members=None), f"{which} is shown, {when}: {fit}.{sensors}"


def _timing(entry: Entry, entries: list[Entry]) -> str:
    """The step numbers its clusters by their rows, which are not the report's numbers."""
    assert entry.finding
    if (timing := entry.finding.details.get("Timing")) is None:
        return ""
    own = {each.row + 1: each.label for each in entries if each.item == entry.item}
    text = re.sub(
        r"cluster (\d+)",
        lambda found: f"finding {own[k]}" if (k := int(found[1])) in own else "another cluster",
        timing,
    )
    return f"Timing: {text}."


def _cluster(
    contents: Contents, entry: Entry, entries: list[Entry], artist: Artist, privacy: Privacy
) -> Part:
    assert entry.finding
    spike, shown = _typical(contents, entry)
    said = [where_sentence(contents, entry), _timing(entry, entries), shown]
    if 0 < len(numbers := spans(entry.numbers)) < _LONGEST_NUMBERS:
        said.append(f"It sums up findings {numbers}.")
    draw = partial(
        figures.draw_cluster,
        finding=entry.finding._replace(members=entry.landmark().members),
        spike=figures.TypicalSpike(spike, traces_of(spike)),
        **drawing_options(contents, entry.head, privacy),
    )
    blocks = [
        *opening(contents, entry),
        paragraph(" ".join(filter(None, said))),
        artist.picture(entry.key, draw, figures.cluster_height(bool(entry.head))),
    ]
    return Part(f"{entry.label}. {entry.name}", blocks, sheet=True)


def parts(contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy) -> list[Part]:
    """Return the parts about spikes; none if the study has no spike dipoles.

    Each fit of a list has a table, a series of slices, and a sheet for each of its clusters.
    """
    made: list[Part] = []
    fits = [e for e in contents.holding(Dipoles, Findings) if _is_of_spikes(contents, e)]
    for item in tracked(fits):
        own = [each for each in entries if each.item == item]
        is_listed = contents.graph.original(item).step != _INSPECTED
        if is_listed:
            made += _all_spikes(contents, item, own, artist, privacy)
        drawn = [each for each in own if each.finding]
        drawn = [each for each in drawn if each.is_cluster] or drawn
        made += [_cluster(contents, each, entries, artist, privacy) for each in drawn]
    return made


def _is_of_spikes(contents: Contents, item: Item) -> bool:
    is_foreign = any(
        each.stranger for each in contents.findings if each.item == item and not each.row
    )
    return function_of(contents.resolver, item) == "spikes" and not is_foreign
