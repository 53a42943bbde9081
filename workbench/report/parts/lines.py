"""A line for each finding, in plain words: what, where, how sure, and how far from the lesion."""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from workbench.core.anatomy.naming.places import BrainPlace, place_at
from workbench.core.clinical.spikes.tally import scatter_of
from workbench.core.clinical.surgery.distances import LesionDistance, Located, lesion_distance
from workbench.core.data import Array, Findings
from workbench.core.data.dipoles import CHI2_95_IN_3D
from workbench.core.data.geometry import unit
from workbench.core.data.symbols import SYMBOLS, edge_for, outline_of
from workbench.core.dipoles.review import dipoles_of
from workbench.report.contents import Contents
from workbench.report.document import Block, capitalised, counted, cut, spans
from workbench.report.parts import cautions
from workbench.report.parts.entries import Entry
from workbench.study.patient.distances import distances_of

_MOST_LINES, _LONGEST_NAME, _LONGEST_LABELS = 12, 70, 14
_SIDES, _RIGHT = ("left", "right"), np.array([1, 0, 0])
_WAYS = np.array([unit(np.array(each)) for each in product((-1, 0, 1), repeat=3) if any(each)])
_CENTRAL = {"precentral gyrus", "postcentral gyrus"}
# What a protocol maps, where the stimulated side is known and where it is not.
_MAPPED = {
    "somatosensory-hand": ("Sensation of the {} hand", "Sensation of the hand"),
    "somatosensory-foot": ("Sensation of the {} foot", "Sensation of the foot"),
    "somatosensory-lip": ("Sensation of the {} lip", "Sensation of the lip"),
    "auditory": ("Hearing, {} ear", "Hearing"),
    "visual": ("Vision, {} field", "Vision"),
    "motor": ("Movement on the {}", "Movement"),
    "motor-coherence": ("Drive to a muscle on the {}", "Drive to a muscle"),
    "language": ("Language", "Language"),
}


@dataclass(frozen=True)
class Line:
    """What the first page says of an `entry`. A cell's second line, if any, is of less weight."""

    contents: Contents
    entry: Entry

    def _place_at(self, shift: Array) -> BrainPlace:
        if not (head := self.entry.head):
            return BrainPlace()
        xyz = head.head_to_mri.move(self.entry.dipole.position[0] + shift, "head")
        return place_at(head.anatomy, xyz, head.structures)

    @cached_property
    def place(self) -> BrainPlace:
        return self._place_at(np.zeros(3))

    @cached_property
    def neighbours(self) -> list[str]:
        """The other regions of its side that its 95% region reaches, the most often met first."""
        place, dipole = self.place, self.entry.dipole
        if place.approximate or not place.region or not np.isfinite(dipole.reach[0]):
            return []
        variances, axes = np.linalg.eigh(dipole.uncertainty[0])
        rim = _WAYS * np.sqrt(CHI2_95_IN_3D * variances.clip(0)) @ axes.T
        met = Counter(e.region for e in map(self._place_at, rim) if e.side == place.side)
        return [region for region, _ in met.most_common() if region not in ("", place.region)]

    @cached_property
    def side(self) -> str:
        """The anatomy's, as the head frame's midline may miss the brain's by millimetres."""
        if self.place.name:
            return self.place.side
        return side if (side := self.entry.dipole.side(0)) in _SIDES else ""

    @property
    def is_near_midline(self) -> bool:
        """Whether its 95% region reaches the other side, or the head frame tells of another."""
        dipole = self.entry.dipole
        reach = float(np.nan_to_num(dipole.reach[0]))
        if not self.place.name:
            return bool(self.side and abs(dipole.position[0, 0]) < reach)
        if not self.side:
            return False
        inwards = self._place_at(_RIGHT * (reach if self.side == "left" else -reach)).side
        return inwards not in (self.side, "") or dipole.side(0) != self.side

    @property
    def _is_renamed(self) -> bool:
        made, row = self.contents.graph.original(self.entry.item), self.entry.row
        names = {
            dipoles_of(self.contents.result(each)).review(row).name
            for each in (made, self.entry.item)
        }
        return len(names) > 1 or any(map(made.parameters.get, ("name", "preset")))

    def what(self) -> str:
        entry, made = self.entry, self.contents.graph.original(self.entry.item)
        name = cut(entry.name, _LONGEST_NAME)
        if self._is_renamed or not isinstance(self.contents.result(made), Findings):
            return name
        if made.step == "map-function" and entry.function != "other":
            sided, plain = _MAPPED.get(made.parameters["protocol"], ("", ""))
            side = made.parameters.get("side")
            response = re.sub(r", ((left|right) hemisphere|midline)$", "", name)
            if entry.function == "language":
                return plain
            return "\n".join(filter(None, [sided.format(side) if side else plain, response]))
        return name

    def where(self) -> str:
        if self.entry.is_scattered:
            return f"{self.entry.dipole.side(0).capitalize()} side\nIn no one place"
        notes = ["Near the midline: the side is not sure"] * self.is_near_midline
        if self.place.name:
            text = capitalised(self.place.name)
            if self.side and self.side not in self.place.name:
                text = f"{self.side.capitalize()}: {self.place.name}"
            others = self.neighbours
            if {self.place.region, *others} >= _CENTRAL and self.place.region in _CENTRAL:
                # Motor or sensory cortex is what is asked, so neither name may stand alone.
                text = text.replace(self.place.region, "precentral or postcentral gyrus")
                others = [each for each in others if each not in _CENTRAL]
            notes += [f"Or {each}" for each in others[:1]]
            return "\n".join(filter(None, [text, ". ".join(notes)]))
        notes.append("No gyrus can be named" + ", as there is no MRI" * (not self.entry.head))
        side = f"{self.side.capitalize()} side" if self.side else "At the midline"
        return f"{side}\n{'. '.join(notes)}"

    @cached_property
    def doubt(self) -> str:
        """What keeps the finding from being taken as it stands; "" if nothing does."""
        details = self.entry.finding.details if self.entry.finding else {}
        if unreviewed := details.get("Unreviewed"):
            is_all = unreviewed >= details.get("Spikes", 0)
            return f"{'Of' if is_all else f'With {unreviewed}'} unreviewed candidates"
        if not self.entry.accepted:
            return "Not reviewed"
        return "See its warning" * bool(cautions.own(self.contents, self.entry))

    def sureness(self) -> str:
        entry, dipole = self.entry, self.entry.dipole
        details = entry.finding.details if entry.finding else {}
        reach, goodness = dipole.reach[0] * 1e3, dipole.g[0] * 100
        text = f"Within {np.ceil(round(reach, 1)):.0f} mm" if np.isfinite(reach) else "Not known"
        notes = [f"explains {goodness:.0f}% of the field"] if np.isfinite(goodness) else []
        if entry.function == "spikes" and (members := entry.members):
            notes = [f"{'the typical one' if entry.letter else 'their average'} {text.lower()}"]
            text = counted(details.get("Spikes", len(members)), "spike")
            scatter = details.get("Spread (mm)", scatter_of(members) * 1e3)
            text += f", scatter {max(scatter, 1):.0f} mm" * (len(members) > 1)
        if self.doubt:
            return f"{self.doubt}\n{'; '.join([text, *notes])}"
        return "\n".join([text, *map(capitalised, notes)])

    @cached_property
    def distances(self) -> list[LesionDistance]:
        entry = self.entry
        if not (head := entry.head):
            return []
        result = self.contents.result(entry.item)
        if isinstance(result, Findings):
            listed = (
                e for e in self.contents.findings if (e.item, e.row) == (entry.item, entry.row)
            )
            return distances_of(next(listed), head.structures)
        located: Located = entry.dipole
        if entry.finding and entry.members:
            located = Findings("", entry.dipole, (entry.finding.evoked,), ({},), (entry.members,))
        return [
            lesion_distance(each, located, 0, head.head_to_mri)
            for each in head.structures
            if each.kind == "lesion"
        ]


def _distance(found: LesionDistance) -> str:
    """Whatever lies nearer than the dipole itself has the same weight."""
    may_touch = bool(0 <= found.distance <= found.reach)
    return capitalised(found.brief) + "\nIt may touch the lesion" * may_touch


def _distances(lines: list[Line]) -> str:
    """Of several findings, the one that comes nearest to each lesion speaks for them."""
    by_lesion: dict[int, list[tuple[LesionDistance, str]]] = {}
    for line in lines:
        for each in line.distances:
            by_lesion.setdefault(id(each.structure), []).append((each, line.entry.label))
    texts = []
    for number, pairs in enumerate(by_lesion.values(), start=1):
        found, label = min(pairs, key=lambda pair: pair[0].least)
        text = _distance(found) if len(by_lesion) == 1 else f"Lesion {number}: {found.brief}"
        texts.append(f"No. {label} comes nearest: {text}" if lines[1:] else text)
    return "; ".join(texts) or "–"


def _summed_up(lines: list[Line]) -> list[str]:
    first = lines[0]
    regions = Counter(each.place.region for each in lines if each.place.region).most_common(1)
    lobes = {each.place.lobe for each in lines}
    where = f"{first.side.capitalize()} side" if first.side else "Side not known"
    if len(lobes) == 1 and first.side and first.place.lobe:
        where = f"{first.side.capitalize()} {first.place.lobe}"
    where += " (template)" * first.place.approximate
    where += "".join(f"\n{count} of them at the {region}" for region, count in regions)
    reaches = np.array([each.entry.dipole.reach[0] for each in lines]) * 1e3
    sure = (
        f"Each within {np.ceil(reaches.max()):.0f} mm"
        if np.isfinite(reaches).all()
        else "Not known"
    )
    doubts = Counter(each.doubt.lower() for each in lines if each.doubt)
    sure += "\n" * bool(doubts) + "; ".join(f"For {n}: {doubt}" for doubt, n in doubts.items())
    what = f"{len(lines)} findings\n{SYMBOLS[first.entry.function].title}"
    return [what, where, sure]


def _grouped(lines: list[Line]) -> list[list[Line]]:
    """Too many for a page are joined by place, plain dipoles first; never across the midline."""
    keys: list[Callable[[Line], Hashable]] = [
        lambda line: line.entry.label,
        lambda line: line.place.lobe if line.entry.function == "dipole" else line.entry.label,
        lambda line: "" if line.entry.function == "dipole" else line.entry.label,
        lambda line: line.place.lobe,
        lambda line: "",
    ]
    for key in keys:
        groups: dict[Hashable, list[Line]] = {}
        for line in lines:
            groups.setdefault((line.entry.function, line.side, key(line)), []).append(line)
        if len(groups) <= _MOST_LINES:
            break
    return list(groups.values())


def _mark(entry: Entry) -> dict[str, object]:
    symbol = SYMBOLS[entry.function]
    colour = entry.dipole.review(0).colour or symbol.colour
    corners = (outline_of(symbol.shape) * [1, -1]).round(2).tolist()
    edge = "#000000" if edge_for(colour) == "#000000" else colour
    return {"colour": colour, "edge": edge, "corners": corners}


def at_the_lesion(contents: Contents, entries: list[Entry]) -> list[str]:
    """Return a sentence on the findings that lie in a lesion or may touch it, if any do."""
    labels = [
        entry.label
        for entry in entries
        if any(each.distance <= max(0, each.reach) for each in Line(contents, entry).distances)
    ]
    which = capitalised(cautions.findings_named(labels)) if labels else ""
    return [f"{which} may touch the lesion, or lie in it."] if labels else []


def table(contents: Contents, entries: list[Entry]) -> tuple[Block, str]:
    """Return the findings' table and its key. Its `marks` are their symbols, with y downwards."""
    lines = [Line(contents, each) for each in entries]
    groups, has_lesion = _grouped(lines), any(each.distances for each in lines)
    rows = []
    for group in groups:
        first, labels = group[0], spans(each.entry.label for each in group)
        cells = _summed_up(group) if group[1:] else [first.what(), first.where(), first.sureness()]
        if len(labels) > _LONGEST_LABELS:
            labels = f"{labels[:_LONGEST_LABELS].rpartition(',')[0]}, …"
        rows.append([labels, *cells, *[_distances(group)] * has_lesion])
    titles = ["No.", "Finding", "Where", "How sure", *["From the lesion"] * has_lesion]
    widths = [max(len(each[0]) for each in rows) + 5, 30, 31, 24, 20]
    block = {
        "kind": "table",
        "titles": titles,
        "rows": rows,
        "numeric": [False] * len(titles),
        "widths": widths[: len(titles)],
        "marks": [_mark(each[0].entry) for each in groups],
    }
    key = "“Within” says how far off the true place may be, with 95% confidence."
    if has_lesion:
        key += " Distances run to the lesion's edge, and ± is that error in its direction."
        key += " Only the functions listed were mapped."
    if any(first.neighbours for first, *more in groups if not more):
        key += " “Or” names the likeliest other gyrus within that error."
    if any(each.place.unsure for each in lines):
        key += " “Unsure” is about the name of the gyrus, which the MRI does not bear out there."
    key += " The appendix lists each finding." * (len(groups) < len(lines))
    return block, key
