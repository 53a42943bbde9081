"""Which patient, head, noise and events belong to an item. No view or export has its own rule."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from workbench.core.anatomy.appearance import has_own_cortex
from workbench.core.clinical.surgery.lesion import is_same_head
from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    Covariance,
    Digitization,
    Dipoles,
    Events,
    HeadPositions,
    Recording,
    SkullCalibration,
    SourceSpace,
    Spikes,
    Structure,
    Transform,
)
from workbench.core.data.events import ARTEFACT_CODES
from workbench.core.data.identity import Identity
from workbench.core.data.reports import ReportNotes
from workbench.core.dipoles.uncertainty.errors import as_placed
from workbench.core.errors import StudyError
from workbench.core.forward.heads.model import HeadModel
from workbench.core.running.memory import record_cache
from workbench.study.graph import Graph, Item
from workbench.study.patient.headers import Header, header_of
from workbench.study.patient.register import Patient, Register, Visit, as_typed

T = TypeVar("T")

CHOOSABLE = (Coregistration, HeadModel, Covariance, Events, Spikes)
"""What a visit or a run can be told to use."""
CORTEX_STEP = "cortex"
_STIMULUS_STEPS = ("events", "annotation-events", "import-events")
_ARTEFACT_STEPS = ("find-heartbeats", "find-blinks")


class Placing(NamedTuple):
    """A head frame on an `anatomy`, as `item` puts it. `points` are the visit's digitised ones.

    The anatomy has the cortex that the study has made of it, whenever that was.
    """

    item: Item
    anatomy: Anatomy
    head_to_mri: Transform
    points: Digitization | None

    def placed(self, dipoles: Dipoles) -> Dipoles:
        """Return the dipoles with the error of this placing in their regions."""
        return as_placed(dipoles, self.anatomy, self.head_to_mri, self.points)


def is_one_mri(first: Anatomy, second: Anatomy) -> bool:
    """Return whether two anatomies have one frame, as an MRI has before and after segmenting."""
    if first.t1 or second.t1:
        return is_same_head(first, second)
    shared = first.surfaces.keys() & second.surfaces.keys()
    pairs = [(first.surfaces[name].xyz, second.surfaces[name].xyz) for name in shared]
    return bool(pairs) and all(a.shape == b.shape and (a == b).all() for a, b in pairs)


def _is_segmented(anatomy: Anatomy) -> bool:
    return "inner_skull" in anatomy.surfaces


def _share_a_skull(anatomy: Anatomy, other: Anatomy) -> bool:
    """A bare MRI has none, and so goes with each of its segmentations."""
    own, its = (each.surfaces.get("inner_skull") for each in (anatomy, other))
    return own is None or (its is not None and np.array_equal(own.xyz, its.xyz))


@record_cache(8)
def _with_cortex_of(anatomy: Anatomy, made: Anatomy) -> Anatomy:
    return replace(
        anatomy,
        cortex=made.cortex,
        cortex_quality=made.cortex_quality,
        parcellation=made.parcellation,
        label_names=made.label_names,
    )


def notes_item(graph: Graph) -> Item | None:
    """Return the report's notes that count: the latest."""
    return next(reversed(graph.holding(ReportNotes)), None)


class Resolver:
    """The one authority on what belongs together in a `graph`.

    `known` keeps small facts of results by key, from graph to graph.
    """

    def __init__(
        self, graph: Graph, result: Callable[[Item], Any], known: dict[Any, Any] | None = None
    ) -> None:
        self.graph, self.result = graph, result
        self._known = {} if known is None else known
        self._contexts: dict[int, Context] = {}
        self._cortices: dict[Anatomy, Item | None] = {}

    def for_graph(self, graph: Graph) -> "Resolver":
        """Return the resolver of another state of the same study."""
        return Resolver(graph, self.result, self._known)

    def context(self, item: Item) -> "Context":
        """Return what belongs to an item."""
        if item.number not in self._contexts:
            self._contexts[item.number] = Context(self, self.graph[item])
        return self._contexts[item.number]

    def fact(self, item: Item, of: Callable[[Any], T], default: T) -> T:
        """Return `of` the item's result; `default` while that is cleared or damaged."""
        if (key := (item.key, item.files, of.__qualname__)) not in self._known:
            try:
                self._known[key] = of(self.result(item))
            except StudyError:
                return default
        found: T = self._known[key]
        return found

    def header(self, item: Item) -> Header:
        """Return what an opened file says of the person and the measurement."""
        name = item.parameters["path"].name if item.step == "read" else ""
        return self.fact(item, lambda content: header_of(content, name), Header())

    @property
    def opened(self) -> list[Item]:
        """The measurements and the MRIs as they came into the study."""
        return [e for e in self.graph.holding(Recording, Averages, Anatomy) if not e.sources]

    @cached_property
    def register(self) -> Register:
        """A file that is left out of the report is the last to say who the patient is."""
        return Register(sorted(self.opened, key=lambda e: e.number in self.left_out()), self.header)

    def left_out(self, numbers: Iterable[int] = ()) -> set[int]:
        """Return the items that the report's notes or `numbers` name, and all made from them."""
        named = filter(None, map(self.graph.get, [*self.notes.leave_out, *numbers]))
        chosen = map(self.graph.original, named)
        return {each.number for item in chosen for each in [item, *self.graph.descendants(item)]}

    @cached_property
    def notes(self) -> ReportNotes:
        item = notes_item(self.graph)
        return self.fact(item, lambda notes: notes, ReportNotes()) if item else ReportNotes()

    @cached_property
    def patient(self) -> Patient:
        register, notes = self.register, self.notes
        is_group = bool(register.others) and (
            all(each.step != "read" for each in register.own)
            or any(map(self.mixes_people, self.graph))
        )
        if not self.graph.holding(Recording, Averages):  # Matrices and spectra name nobody.
            is_group = is_group or any(each.step == "group-test" for each in self.graph)
        person = Identity() if is_group else register.identity
        return Patient(
            as_typed(person, notes.patient, notes.patient_id, notes.born),
            tuple(each for each in register.visits if each.number),
            tuple(register.empty_rooms),
            tuple(register.others),
            is_group,
        )

    def share_a_run(self, first: Item, second: Item) -> bool:
        """Return whether two items are made of one measurement, perhaps opened twice."""
        contents = ({(e.fingerprints, e.parameters.get("result")) for e in self.graph.runs_of(each)}
                    for each in (first, second))  # fmt: skip
        return bool(set.intersection(*contents))

    def share_samples(self, first: Item, second: Item) -> bool:
        """Return whether two items `share_a_run`, and count its samples alike."""
        axes = self.graph.time_axes
        return self.share_a_run(first, second) and bool(axes(first) & axes(second))

    def spike_runs(self, spikes: Item) -> tuple[Item, ...]:
        """Return the opened runs of a list of spikes in its order; none for one from a file."""
        return self.graph.runs_of(spikes)

    def mixes_people(self, item: Item) -> bool:
        runs = self.graph.runs_of(item)
        visits = {id(self.visit_of(each)) for each in runs}
        return len(visits) > 1 and any(each in self.register.others for each in runs)

    @cached_property
    def _visits(self) -> dict[int, Visit]:
        return {run.number: visit for visit in self.register.visits for run in visit.runs}

    def visit_of(self, item: Item) -> Visit | None:
        """Return the visit in whose head frame an item is; None for an MRI or an empty room."""
        runs = self.graph.runs_of(item)
        return self._visits.get(runs[0].number) if runs else None

    def data_of(self, item: Item) -> Item | None:
        """Return the averages or the recording, as adjusted, that an item was computed from."""
        for source in map(self.graph.__getitem__, self.graph.original(item).sources):
            if found := source if source.holds(Averages, Recording) else self.data_of(source):
                return found
        return None

    def originals(self, *kinds: type) -> list[Item]:
        return [each for each in self.graph.holding(*kinds) if not each.adjusts]

    def inputs_of(self, item: Item, *kinds: type) -> list[Item]:
        inputs = map(self.graph.__getitem__, item.sources)
        return [each for each in inputs if each.holds(*kinds)]

    def anatomy_in(self, item: Item) -> Anatomy | None:
        """Return the anatomy that an item is, or lies on."""
        if not item.holds(Anatomy, Coregistration, HeadModel, SourceSpace, Structure):
            return None
        with suppress(StudyError):
            result = self.result(item)
            anatomy: Anatomy | None = result if isinstance(result, Anatomy) else result.anatomy
            return anatomy
        return None

    def cortex_for(self, anatomy: Anatomy) -> Item | None:
        """Return the newest cortex that was made of an anatomy's segmentation, stale or not.

        An anatomy that came with a cortex, as a FreeSurfer subject does, keeps that.
        """

        def suits(item: Item) -> bool:
            heads = map(self.anatomy_in, [item, self.head_of(item)])
            return any(e and is_one_mri(anatomy, e) and _share_a_skull(anatomy, e) for e in heads)

        if anatomy not in self._cortices:
            is_open = anatomy.cortex_quality or not has_own_cortex(anatomy)
            made = [each for each in self.graph if each.step == CORTEX_STEP] if is_open else []
            self._cortices[anatomy] = next(filter(suits, reversed(made)), None)
        return self._cortices[anatomy]

    def with_cortex(self, anatomy: Anatomy) -> Anatomy:
        """Return an anatomy with the cortex and the names that were made of it, unless stale."""
        item = self.cortex_for(anatomy)
        made = self.anatomy_in(item) if item and item.number not in self.graph.stale else None
        return anatomy if made in (None, anatomy) else _with_cortex_of(anatomy, made)

    def head_of(self, item: Item) -> Item:
        """Return the segmented MRI of which an item is the cortex, or else the item itself."""
        if item.step != CORTEX_STEP:
            return item
        source = self.graph[item.sources[0]]
        return self.head_of(source) if self.fact(source, _is_segmented, False) else item

    def can_be_chosen(self, item: Item) -> bool:
        """Return whether a visit or a run can be told to use the item."""
        is_room = item.holds(Recording) and item in self.register.empty_rooms
        return is_room or (item.holds(*CHOOSABLE) and not item.adjusts)

    def rivals_of(self, item: Item) -> list[Item]:
        """Return the others that could be chosen in place of an item that `can_be_chosen`."""
        if item.holds(Recording):
            return [each for each in self.register.empty_rooms if each.number != item.number]
        context, [kind] = self.context(item), filter(item.holds, CHOOSABLE)
        if kind is Covariance and not context.visit:
            alike = self.originals(kind)
        elif kind is Spikes:
            alike = [each for each in self.originals(kind) if self.share_samples(each, item)]
        else:
            alike = context.of_run(kind) if kind is Events else context.of_visit(kind)
        return [each for each in alike if each.number != item.number]

    def can_be_stimuli(self, events: Item) -> bool:
        """Return whether the events may be stimuli.

        Heartbeats and blinks cannot, even after they have gone through a file.
        """

        def are_artefacts(found: Events) -> bool:
            return bool(len(found)) and found.histogram().keys() <= ARTEFACT_CODES

        original = self.graph.original(events)
        return original.step not in _ARTEFACT_STEPS and not self.fact(
            original, are_artefacts, False
        )

    def places_a_head(self, item: Item) -> bool:
        """Return whether the item places the head on an anatomy.

        A coregistration does, a scaled template, and a step that has an MRI and a transform.
        """
        if item.holds(Coregistration, Anatomy):
            return item.holds(Coregistration) or item.step == "template"
        has = (self.inputs_of(item, *kinds) for kinds in [(Transform,), (Anatomy, SourceSpace)])
        return all(has) and "trans" in item.inputs

    def placing_by(self, item: Item, with_cortex: bool = True) -> Placing | None:
        """Return how an item that `places_a_head` does so; None while it cannot be read."""
        points = self.header(runs[0]).points if (runs := self.graph.runs_of(item)) else None
        with suppress(StudyError):
            if item.holds(Coregistration, Anatomy):
                anatomy, move = self.anatomy_in(item), self.result(item).head_to_mri
            else:
                anatomy = self.anatomy_in(self.inputs_of(item, Anatomy, SourceSpace)[0])
                move = self.result(self.graph[item.inputs["trans"][0]]).directed("head", "mri")
            if anatomy and move:
                shown = self.with_cortex(anatomy) if with_cortex else anatomy
                return Placing(item, shown, move, points)
        return None

    def best_placer(self, items: Iterable[Item]) -> Item | None:
        """Return the best of the `items` that place a head.

        That is the chosen one; else the patient's own MRI before a template, voxels before bare
        surfaces, a coregistration before a transform, and the newest.
        """

        def rank(item: Item) -> tuple[Any, ...]:
            def worth(_: object) -> tuple[bool, bool]:
                placing = self.placing_by(item)
                anatomy = placing and placing.anatomy
                return (not anatomy.is_template, bool(anatomy.t1)) if anatomy else (False, False)

            own = self.fact(item, worth, (False, False))
            return item.chosen, own, item.holds(Coregistration), item.number

        found = list(items)
        return max(found, key=rank) if found[1:] else next(iter(found), None)

    @cached_property
    def anatomy(self) -> Item | None:
        """The patient's newest MRI, but no angiogram or mask in which a structure was found."""
        users = (each for each in self.graph if each.holds(Structure) or each.step == CORTEX_STEP)
        scans = {n for each in users for n in {*each.sources} - {each.sources[0]}}
        others = {each.number for each in self.register.others}
        own = (
            each
            for each in reversed(self.graph.holding(Anatomy))
            if each.number not in scans and not self.graph.runs_of(each)
            if self.graph.ancestry(each)[0].number not in others and self.head_of(each) == each
        )
        return next(own, None)

    def structures_on(self, anatomy: Anatomy) -> list[Item]:
        """Return the lesions and the vessels that were found in an anatomy."""
        found = ((each, self.anatomy_in(each)) for each in self.graph.holding(Structure))
        return [item for item, own in found if own and is_one_mri(own, anatomy)]


@dataclass(frozen=True, eq=False)
class Context:
    """The visit, head, noise and events that belong to `item`.

    Each is an item of the study, or None if there is none.

    What the item was computed with counts first, and otherwise what its run or visit uses.
    """

    resolver: Resolver
    item: Item

    @property
    def patient(self) -> Patient:
        """The study's patient."""
        return self.resolver.patient

    @property
    def runs(self) -> tuple[Item, ...]:
        """The opened measurements whose data the item is made of."""
        return self.resolver.graph.runs_of(self.item)

    @cached_property
    def visit(self) -> Visit | None:
        """The item's visit; None for an MRI, an empty room, or a result of several people."""
        resolver = self.resolver
        return None if resolver.mixes_people(self.item) else resolver.visit_of(self.item)

    def of_visit(self, *kinds: type) -> list[Item]:
        """Return the visit's items of these types, the oldest first and without adjustments."""
        items = self.resolver.originals(*kinds) if self.visit else []
        return [each for each in items if self.resolver.visit_of(each) is self.visit]

    def of_run(self, *kinds: type) -> list[Item]:
        """Return the run's items of these types, the oldest first and without adjustments."""
        is_joined = None not in self.resolver.graph.time_axes(self.item)
        items = self.resolver.originals(*kinds) if len(self.runs) == 1 or is_joined else []
        return [each for each in items if self.resolver.share_samples(each, self.item)]

    def _in_use(self, items: list[Item]) -> Item | None:
        """The chosen one or else the newest, with its adjustments; of a file that was opened
        twice, those of this very item go first."""
        runs_of = self.resolver.graph.runs_of
        best = max(items, key=lambda e: (runs_of(e) == self.runs, e.chosen, e.number), default=None)
        return best and self.resolver.graph.chain(best)[-1]

    @cached_property
    def _placers(self) -> list[Item]:
        resolver = self.resolver
        placers = filter(resolver.places_a_head, resolver.graph) if self.visit else ()
        left_out = resolver.left_out()  # What the report must not show places nothing that it does.
        gone = set() if self.item.number in left_out else left_out
        return [e for e in placers if resolver.visit_of(e) is self.visit and e.number not in gone]

    @cached_property
    def _used(self) -> list[Item]:
        """What the item rests on within its visit, the nearest first."""
        ancestry = self.resolver.graph.ancestry(self.item)[::-1] if self.visit else []
        return [each for each in ancestry if self.resolver.visit_of(each) is self.visit]

    @cached_property
    def placing(self) -> Placing | None:
        """The anatomy and the transform with which the item is drawn: the visit's best MRI."""
        best = self.resolver.best_placer(self._placers)
        active = self.resolver.placing_by(best) if best else None
        return self.placing_on(active.anatomy) if active else None

    def placing_on(self, anatomy: Anatomy) -> Placing | None:
        """Return how the item lies on an anatomy, if the visit is placed on that."""
        resolver = self.resolver
        placings = {e.number: placing for e in self._placers if (placing := resolver.placing_by(e))}
        on_it = {n: each for n, each in placings.items() if is_one_mri(each.anatomy, anatomy)}
        # A scaled template is only where its coregistration began.
        own = (on_it[e.number] for e in self._used if e.number in on_it and not e.holds(Anatomy))
        best = resolver.best_placer(each.item for each in on_it.values())
        return next(own, on_it[best.number] if best else None)

    @cached_property
    def coregistration(self) -> Item | None:
        """The item's own coregistration to the visit's MRI, or else the visit's."""
        resolver = self.resolver
        active = resolver.best_placer(each for each in self._placers if each.holds(Coregistration))
        own = next((each for each in self._used if each.holds(Coregistration)), None)
        if own is None or own == active:
            return active
        anatomy = active and resolver.anatomy_in(active)
        return self.coregistration_to(anatomy) if anatomy else active

    def coregistration_to(self, anatomy: Anatomy) -> Item | None:
        """Return the coregistration that counts on one anatomy."""
        found = ((each, self.resolver.anatomy_in(each)) for each in self._placers)
        on_it = [
            item
            for item, own in found
            if item.holds(Coregistration) and own and is_one_mri(own, anatomy)
        ]
        return next((e for e in self._used if e in on_it), self.resolver.best_placer(on_it))

    @cached_property
    def head_model(self) -> Item | None:
        """The head model that the item was made with, or else the one for its coregistration."""
        own = (each for each in self._used if each.holds(HeadModel))
        return next(own, None) or self.head_model_with(self.coregistration)

    def head_model_with(self, coregistration: Item | None) -> Item | None:
        """Return the chosen or the newest head model that suits a coregistration."""

        def suits(model: Item) -> bool:
            if own := self.resolver.inputs_of(model, Coregistration, Transform):
                return own == [coregistration] or not (
                    coregistration or own[0].holds(Coregistration)
                )
            # One that was made before the head was placed did not know the skull.
            return model.chosen or not coregistration or model.number > coregistration.number

        models = filter(suits, self.of_visit(HeadModel))
        return max(models, key=lambda each: (each.chosen, each.number), default=None)

    @property
    def anatomy(self) -> Item | None:
        """The patient's MRI, which is no other person's."""
        return self.resolver.anatomy if self.visit and self.visit.number else None

    @cached_property
    def skull(self) -> Item | None:
        """The newest calibration of this person's skull, from whichever visit or from a file."""
        resolver, is_patient = self.resolver, bool(self.visit and self.visit.number)

        def is_theirs(item: Item) -> bool:
            if not (visit := resolver.visit_of(item)):
                return is_patient and not resolver.patient.is_group
            return visit is self.visit or (is_patient and bool(visit.number))

        return next(filter(is_theirs, reversed(resolver.originals(SkullCalibration))), None)

    @cached_property
    def empty_room(self) -> Item | None:
        """The empty room of the same system that was chosen or is nearest in date, as adjusted."""
        resolver = self.resolver
        if not self.visit:
            return None
        own = resolver.header(self.visit.runs[0])

        def nearness(room: Item) -> tuple[bool, float, int]:
            days = own.date, resolver.header(room).date
            first, second = map(date.fromisoformat, days) if all(days) else (date.min, date.max)
            return room.chosen, -abs((first - second).days), room.number

        rooms = (
            e for e in resolver.register.empty_rooms if resolver.header(e).system == own.system
        )
        best = max((each for each in rooms if each.holds(Recording)), key=nearness, default=None)
        return best and resolver.graph.chain(best)[-1]

    @cached_property
    def noise(self) -> Item | None:
        """The covariance that was chosen for the visit. Without one, steps measure their own."""
        chosen = [each for each in self.resolver.originals(Covariance) if each.chosen]
        own = [each for each in chosen if self.visit and self.resolver.visit_of(each) is self.visit]
        return next(reversed(own or [e for e in chosen if not self.resolver.visit_of(e)]), None)

    @cached_property
    def events(self) -> Item | None:
        """The run's stimuli, with their edits. Heartbeats, blinks and the like never are."""

        def are_stimuli(item: Item) -> bool:
            is_read = item.step in _STIMULUS_STEPS
            return item.chosen or (is_read and self.resolver.can_be_stimuli(item))

        return self._in_use(list(filter(are_stimuli, self.of_run(Events))))

    @cached_property
    def spikes(self) -> Item | None:
        """The list of spikes that covers the item's run, with its review.

        It is the chosen one; else that of the most runs, and then the newest.
        """
        resolver, runs_of = self.resolver, self.resolver.graph.runs_of
        lists = [e for e in resolver.originals(Spikes) if resolver.share_samples(e, self.item)]

        def rank(item: Item) -> tuple[bool, bool, int, int]:
            is_own = any(run in runs_of(item) for run in self.runs)  # A file may be open twice.
            return is_own, item.chosen, len(runs_of(item)), item.number

        return resolver.graph.chain(max(lists, key=rank))[-1] if lists else None

    @cached_property
    def head_positions(self) -> Item | None:
        """The head positions that the item's run uses."""
        return self._in_use(self.of_run(HeadPositions))

    def is_in_use(self) -> bool:
        """Return whether the item is the one of its type that its visit or its run uses."""
        graph, visits = self.resolver.graph, self.resolver.register.visits
        if self.item.holds(Recording):
            return self.item.chosen
        runs = self.runs if self.visit else [each.runs[0] for each in visits]
        for shared in map(self.resolver.context, runs[:1] if self.visit else runs):
            used = (
                shared.coregistration,
                shared.head_model,
                shared.noise,
                shared.skull,
                shared.events,
                shared.spikes,
            )
            if graph.original(self.item) in (graph.original(each) for each in used if each):
                return True
        return False
