"""The findings on the brain, a sheet for each that is no spike, and all their figures."""

from functools import partial
from typing import Any

import numpy as np

from workbench.core.anatomy.frames import coordinates
from workbench.core.anatomy.naming.central_sulcus import bank_at, central_sulci
from workbench.core.clinical.spikes.tally import runs_of
from workbench.core.data import Table
from workbench.core.feedback import tracked
from workbench.report import figures
from workbench.report.contents import Contents
from workbench.report.cortex import UNSURE
from workbench.report.dipole_table import volume_text
from workbench.report.document import (
    Block,
    Part,
    capitalised,
    caution,
    facts,
    heading,
    paragraph,
    spelt,
    tables,
)
from workbench.report.drawing import Artist
from workbench.report.figures import central
from workbench.report.parts import cautions
from workbench.report.parts.entries import DrawnHead, Entry
from workbench.report.parts.lines import Line
from workbench.report.privacy import Privacy
from workbench.report.region import region_facts, region_sentence
from workbench.study.patient.resolver import is_one_mri

NOT_REVIEWED = "Not reviewed"
_NO_HEAD = (
    "No MRI is coregistered to this measurement, so the dipole is not drawn on one. Coregister "
    "the measurement to see it in the brain."
)
_TITLES = ("Time (ms)", "x (mm)", "y (mm)", "z (mm)", "Q (nAm)", "g (%)", "± (mm)")
_CENTRAL, _NEAR_THE_SULCUS = ("somatosensory", "motor"), 0.03
_OFF_THE_BANKS = "in neither of its two gyri, so the picture does not tell its side"
_MOST_LARGE_SHEETS, _OVERVIEW_HEIGHT = 6, 3.0
_REPEATED = ("Odd/even correlation", "Odd/even distance (mm)", "Trials")


def _figure(value: float, digits: int = 1) -> str:
    return f"{value:.{digits}f}" if np.isfinite(value) else ""


def _triple(metres: Any) -> str:
    return ", ".join(_figure(each * 1e3) for each in metres) if np.isfinite(metres).all() else ""


def _statistics(contents: Contents, entry: Entry) -> dict[str, Any]:
    dipole, line = entry.dipole, Line(contents, entry)
    known: dict[str, Any] = {
        "Run": entry.run,
        "Condition": dipole.condition,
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
    }
    if entry.head and entry.place is not None:
        frames = coordinates(entry.head.anatomy, entry.place)
        for frame, title in (("MRI", "MRI"), ("Scanner", "Scanner RAS"), ("MNI", "MNI")):
            if frame in frames:
                known[f"{title} x, y, z (mm)"] = _triple(frames[frame])
        known["Region"] = line.place.name
    for number, each in enumerate(line.distances, start=1):
        known[f"To lesion{f' {number}' * (len(line.distances) > 1)}"] = each.brief
    own = entry.finding.details if entry.finding else {}
    own = {"Scatter (mm)" if k == "Spread (mm)" else k: v for k, v in own.items()}
    return known | {k: v for k, v in own.items() if k not in ("Warnings", "Channels", "Timing")}


def _table(entries: list[Entry], has_visits: bool) -> list[Block]:
    """With a row for each single spike too, under the number that the navigator gives it."""
    rows = []
    for entry in entries:
        dipoles = entry.singles if entry.numbers and entry.singles else entry.dipole
        for row, number in enumerate(entry.numbers or [entry.label]):
            name = entry.name
            if entry.numbers:
                name = f"Spike ({entry.label}), run {runs_of(dipoles)[row] + 1}"
            is_average = entry.is_cluster and not entry.letter
            numbers = [
                np.nan if is_average else dipoles.time[row] * 1e3,
                *dipoles.position[row] * 1e3,
            ]
            numbers += [dipoles.amplitude[row] * 1e9, dipoles.g[row] * 100]
            reach = dipoles.pick([row]).reach[0] * 1e3
            rows.append((str(number), name, *(_figure(e) or "–" for e in (*numbers, reach))))
    rows.sort(key=lambda row: (len(row[0]), row[0]))
    blocks = list(tables(Table(("No.", "Finding", *_TITLES), tuple(rows))))
    legend = (
        "Positions are in the head frame: x to the right, y forward, z up. Q is the strength, g "
        "the goodness of fit, and ± how far the 95% region reaches."
    )
    runs = {each.run: [e.label for e in entries if e.run == each.run] for each in entries}
    if len(runs) > 1:
        lines = (f"{run or 'From a file'}: {', '.join(numbers)}." for run, numbers in runs.items())
        blocks.append(paragraph(f"Findings by run. {' '.join(lines)}"))
    legend += " Each visit has a head frame of its own." * has_visits
    return [*blocks, paragraph(legend)]


def details(contents: Contents, entries: list[Entry]) -> list[Block]:
    """Return the findings' coordinates and statistics, for the appendix."""
    blocks = _table(entries, len(contents.resolver.patient.visits) > 1) if entries else []
    for entry in (each for each in entries if each.finding):
        title = f"{entry.label}. {entry.name}" + ": the typical spike" * bool(entry.letter)
        blocks += [heading(title), facts(_statistics(contents, entry))]
        blocks += [paragraph(region)] if (region := region_sentence(entry.dipole)) else []
    return blocks


def _by_head(entries: list[Entry]) -> list[tuple[DrawnHead | None, list[Entry]]]:
    """The entries on each MRI, and last those on none."""
    groups: list[tuple[DrawnHead, list[Entry]]] = []
    for entry in entries:
        if head := entry.head:
            group = next((g for g in groups if is_one_mri(g[0].anatomy, head.anatomy)), None)
            group[1].append(entry) if group else groups.append((head, [entry]))
    others = [each for each in entries if not each.head]
    return [*groups, *([(None, others)] if others else [])]


def overview(
    contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy
) -> list[Block]:
    """Return one picture of each MRI with all its findings; a schematic one for those on none."""
    blocks = []
    for head, members in _by_head(entries):
        placed = [each for each in members if np.isfinite(each.dipole.position).all()]
        draw = partial(
            figures.draw_surface,
            findings=[each.landmark(head) for each in placed],
            anatomy=head.anatomy if head else None,
            head_to_mri=head.head_to_mri if head else None,
            structures=head.structures if head else (),
            numbers=[each.label for each in placed],
        )
        key = "overview", *(each.key for each in placed)
        blocks += [artist.picture(key, draw, _OVERVIEW_HEIGHT)] if placed else []
    return blocks


def drawing_options(contents: Contents, head: DrawnHead | None, privacy: Privacy) -> dict[str, Any]:
    """Return the arguments with which a picture's slices show `head`."""
    return {
        "anatomy": head.anatomy if head else None,
        "head_to_mri": head.head_to_mri if head else None,
        "structures": head.structures if head else (),
        "faceless": privacy.hides,
        "radiological": contents.notes.radiological,
    }


def _bank_words(entry: Entry) -> str:
    """Such as "6 mm behind the central sulcus"; "" if it lies in neither gyrus beside that."""
    if not entry.head or entry.place is None:
        return ""
    if not (
        found := bank_at(central_sulci(entry.head.anatomy, entry.head.structures), entry.place)
    ):
        return ""
    ahead, unsure = found[1]
    side = "in front of" if ahead > 0 else "behind"
    text = f"{abs(ahead) * 1e3:.0f} mm {side}" if abs(ahead) >= 0.001 else "in"
    doubts = ["the sulcus is unsure there"] * unsure
    doubts += ["its 95% region may cross it"] * bool(entry.dipole.reach[0] > abs(ahead))
    return f"{text} the central sulcus" + f" ({'; '.join(doubts)})" * bool(doubts)


def where_sentence(contents: Contents, entry: Entry) -> str:
    """Return the finding's place, its side of the central sulcus and its way to each lesion."""
    line = Line(contents, entry)
    if entry.is_scattered:
        return ""
    place = line.where().replace("\n", ". ")
    said = [place, _bank_words(entry)]
    for number, each in enumerate(line.distances, start=1):
        said.append(each.words(f"lesion {number}" if line.distances[1:] else "the lesion"))
    return " ".join(f"{capitalised(each)}." for each in said if each)


def opening(contents: Contents, entry: Entry) -> list[Block]:
    """Return what must be read before a finding's pictures: its warnings, and the user's note."""
    said = [] if entry.accepted else [f"{NOT_REVIEWED}: nobody has accepted this fit."]
    if not entry.head or entry.head.anatomy.is_template:  # The first page has any other caveat.
        said.append(entry.head.anatomy.caveat if entry.head else _NO_HEAD)
    said += cautions.own(contents, entry)
    blocks = [caution(text)] if (text := " ".join(filter(None, said))) else []
    return blocks + [
        paragraph(each) for each in (entry.dipole.review(0).note, entry.remark) if each
    ]


def _key_figures(entry: Entry) -> dict[str, str]:
    assert entry.finding
    dipole, own = entry.dipole, entry.finding.details
    known = {
        "Latency (ms)" if "Latency (ms)" in own else "Time (ms)": _figure(dipole.time[0] * 1e3),
        "Strength (nAm)": _figure(dipole.amplitude[0] * 1e9),
        "Goodness of fit (%)": _figure(dipole.g[0] * 100),
        "Rests on": dipole.sensors_title() * dipole.has_eeg,
    }
    known |= {title: spelt(own[title]) for title in _REPEATED if title in own}
    return {title: text for title, text in known.items() if text}


def _in_a_sentence(known: dict[str, str]) -> str:
    """Such as "Latency 20.0 ms, goodness of fit 97.1%."."""
    parts = []
    for title, value in known.items():
        name, _, unit = title.removesuffix(")").partition(" (")
        parts.append(f"{name.lower()} {value}{' ' * (unit != '%')}{unit}".strip())
    return capitalised(f"{', '.join(parts)}.")


def _sheet(
    contents: Contents, entry: Entry, artist: Artist, privacy: Privacy, compact: bool
) -> Part:
    assert entry.finding
    options = drawing_options(contents, entry.head, privacy)
    draw = partial(figures.draw_finding, finding=entry.finding, **options)
    where, known = where_sentence(contents, entry), _key_figures(entry)
    blocks = opening(contents, entry)
    if compact:
        blocks.append(paragraph(f"{where} {_in_a_sentence(known)}"))
    else:
        blocks += [paragraph(where), facts(known) | {"columns": 3}]
    height = figures.finding_height(bool(entry.head), compact)
    blocks.append(artist.picture((entry.key, compact), draw, height))
    return Part(f"{entry.label}. {entry.name}", blocks, sheet=True)


def _central(
    contents: Contents, head: DrawnHead, entries: list[Entry], artist: Artist, privacy: Privacy
) -> list[Part]:
    """The sensory and the motor findings around the patient's own central sulcus."""
    sulci = central_sulci(head.anatomy, head.structures)
    mapped = [each for each in entries if each.function in _CENTRAL]
    places = [(each, each.place) for each in mapped if each.place is not None]
    gaps = [(each, [one.gaps(xyz).min() for one in sulci]) for each, xyz in places]
    gaps = [(each, own) for each, own in gaps if min(own, default=np.inf) < _NEAR_THE_SULCUS]
    near = [each for each, _ in gaps]
    if not near:
        return []
    said = [f"No. {each.label} lies {_bank_words(each) or _OFF_THE_BANKS}." for each in mapped]
    said.insert(0, "The sulcus is from the patient's MRI alone.")
    used = {sulci[np.argmin(own)] for _, own in gaps}
    doubt = f"The central sulcus is unsure where it is dotted: {UNSURE}."
    blocks = [caution(doubt)] if any(each.unsure.any() for each in used) else []
    draw = partial(
        central.draw_central,
        findings=[each.landmark(head) for each in near],
        numbers=[each.label for each in near],
        **drawing_options(contents, head, privacy),
    )
    picture = artist.picture(("central", *(each.key for each in near)), draw, central.HEIGHT)
    return [Part("The central sulcus", [*blocks, paragraph(" ".join(said)), picture], sheet=True)]


def sheets(
    contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy
) -> list[Part]:
    """Return the central sulcus, and a sheet for each mapped function and each plain dipole.

    Two share a page, or three if there are many.
    """
    parts = [
        part
        for head, members in _by_head(entries)
        if head
        for part in _central(contents, head, members, artist, privacy)
    ]
    drawn = [each for each in entries if each.finding]
    compact = len(parts) + len(drawn) > _MOST_LARGE_SHEETS
    others = tracked([each for each in drawn if each.function != "spikes"])
    return parts + [_sheet(contents, each, artist, privacy, compact) for each in others]
