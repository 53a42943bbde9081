"""The inputs that a study supplies to a step, and those that it refuses."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from workbench.core.data import (
    Anatomy,
    Averages,
    Connectivity,
    Coregistration,
    Covariance,
    Events,
    Forward,
    HeadPositions,
    Recording,
    Sensors,
    SkullCalibration,
    SourceEstimate,
    SourceSpace,
    Spikes,
    Structure,
    Table,
    Transform,
)
from workbench.core.data.kinds import BRAIN
from workbench.core.data.modalities import (
    Modality,
    modality_named,
    modality_selected,
    usual_modality,
)
from workbench.core.data.operators import FIRST_FITTED_GRADE
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.forward.conductor import CONDUCTIVITIES
from workbench.core.forward.electrodes import placed_electrodes
from workbench.core.forward.heads.model import HeadModel
from workbench.study.graph import Item
from workbench.study.patient.findings import FITS
from workbench.study.patient.headers import why_apart
from workbench.study.patient.resolver import CORTEX_STEP, Context, Resolver
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.step import Step, find_step

_WITHOUT_TRIALS = ("none", "continuous")
"""What a blank choice of events says in a step that then needs none."""
_CHANNELS = {"meg": ("meg",), "eeg": ("eeg",), "both": ("meg", "eeg")}
_ON_THE_CORTEX = (Forward, SourceEstimate, Table)
"""The results that put sources on the coregistration's anatomy, or name places in it."""


class Runner(Protocol):
    """An edit under way."""

    @property
    def resolver(self) -> Resolver: ...

    def run(self, step: Step[Any] | str, /, *positional: Any, **keywords: Any) -> Item: ...

    def recompute(self, item: Item) -> Item: ...


Maker = Callable[[Runner], Item]
"""Makes an input that the study lacks."""


def _items(arguments: Mapping[str, Any]) -> list[Item]:
    values = (v if isinstance(v, list | tuple) else [v] for v in arguments.values())
    return [each for members in values for each in members if isinstance(each, Item)]


def takes_stimuli(parameter: Parameter) -> bool:
    """Return whether a parameter is for the stimuli, not for other events such as heartbeats."""
    return Events in parameter.inputs and "trigger" in parameter.spec.blank


def can_be_left_out(step: Step[Any], parameter: Parameter) -> bool:
    """Return whether a study can stand in for an input that a step cannot do without."""
    kinds = {Coregistration, Forward, Spikes, HeadPositions}
    is_single = parameter.count == 1 and parameter is not step.subject
    return is_single and bool(kinds.intersection(parameter.inputs))


def supplies(resolver: Resolver, step: Step[Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return an item or a `Maker` for each input that is not `given`, if the study has one."""
    items = _items(given)
    subject = next((each for each in items if resolver.graph.runs_of(each)), None)
    if subject is None:
        return {}
    supplier, found = _Supplier(resolver.context(subject), step, dict(given)), {}
    for name, parameter in step.parameters.items():
        is_open = name not in given and parameter.count == 1 and parameter is not step.subject
        is_wanted = parameter.spec.supplied or (lambda _: True)
        if is_open and is_wanted(given) and (value := supplier.value_of(parameter)):
            found[name] = value
    return found


def own_cortices(resolver: Resolver, step: Step[Any], given: Mapping[str, Any]) -> dict[str, Item]:
    """Return the cortex for each MRI without one that a step is `given` to put sources in."""
    found = {}
    for name, item in given.items() if step.returns in (SourceSpace, Forward) else ():
        if isinstance(item, Item) and item.holds(Anatomy) and name == "subject":
            anatomy = resolver.anatomy_in(item)
            if anatomy and not anatomy.cortex and (cortex := resolver.cortex_for(anatomy)):
                found[name] = cortex
    return found


def runs_of_the_list(
    resolver: Resolver, step: Step[Any], given: Mapping[str, Any]
) -> dict[str, list[Item]]:
    """Return the recordings for a step that takes a visit's runs and their list of spikes.

    They are all of the list's runs, in its order: as they were `given`, or else as adjusted.
    """
    subject, items = step.subject, _items(given)
    spikes = next((each for each in items if each.holds(Spikes)), None)
    if not (subject and subject.count is None and subject.inputs == (Recording,) and spikes):
        return {}
    named = _items({"": given.get(subject.name)})
    runs = resolver.spike_runs(spikes)
    own = [next((e for e in named if resolver.share_a_run(e, run)), None) for run in runs]
    if sum(map(bool, own)) != len(named):  # They are not the list's, and will be refused.
        return {}
    ends = (resolver.graph.chain(run)[-1] for run in runs)
    return {subject.name: [each or end for each, end in zip(own, ends, strict=True)]}


def events_of_the_runs(edit: Runner, step: Step[Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return each run's events for `join`, so that those that were imported or edited go along."""
    runs = given.get("runs") if step.name == "join" and not given.get("events") else None
    own = [edit.resolver.context(each).events for each in runs or ()]
    if not (runs and any(own)):
        return {}
    pairs = zip(runs, own, strict=True)
    return {"events": [edit.recompute(e) if e else edit.run("events", run) for run, e in pairs]}


class _Supplier:
    def __init__(self, context: Context, step: Step[Any], given: dict[str, Any]) -> None:
        self.context, self.resolver, self.step, self.given = context, context.resolver, step, given
        self.subject, self.items = context.item, _items(given)
        self.fit = next((each for each in self.items if each.holds(*FITS)), None)

    def takes(self, kind: type) -> bool:
        return any(kind in each.inputs for each in self.step.parameters.values())

    def value_of(self, parameter: Parameter) -> Item | Maker | None:
        kinds, context = parameter.inputs, self.context
        if Coregistration in kinds:
            return self.coregistration(parameter.required or self.step.returns is Forward)
        if HeadModel in kinds:
            return self.head_model()
        if kinds == (SkullCalibration,):
            return self.skull()
        if kinds == (Forward,) and self.needs_forward(parameter):
            channels = self.given.get("channels") or ()
            make = partial(make_forward, data=self.subject, channels=channels)
            return forward_of(context, channels) or make
        if kinds == (Covariance,) and "auto" in parameter.choices:
            return context.noise or self.room_noise()
        if takes_stimuli(parameter):
            return self.stimuli()
        if parameter.required and kinds[:1] == (Spikes,):
            return self.spikes()
        if parameter.required and kinds[:1] == (HeadPositions,):
            return context.head_positions
        if parameter.required and kinds == (Anatomy,) and self.step.returns is Coregistration:
            return context.anatomy
        if Anatomy in kinds and parameter.spec.blank == "the coregistration's":
            return self.cortex() if self.step.returns in _ON_THE_CORTEX else None
        return None

    def spikes(self) -> Item | Maker | None:
        """Runs that still have a list each get one for them all."""
        runs = (self.resolver.context(each) for each in self.items if each.holds(Recording))
        lists = list({each.number: each for run in runs if (each := run.spikes)}.values())
        return (lambda edit: edit.run("join-spikes", lists)) if lists[1:] else self.context.spikes

    def cortex(self) -> Item | None:
        """That of the coregistration's MRI, which may have been made long after it."""
        trans = self.given.get("trans", self.coregistration(self.step.returns is Forward))
        heads = [trans] if isinstance(trans, Item) and trans.holds(Coregistration) else []
        if self.step.returns is Forward:
            heads += [each for each in self.items if each.holds(HeadModel)]
        anatomy = next(filter(None, map(self.resolver.anatomy_in, heads)), None)
        return self.resolver.cortex_for(anatomy) if anatomy else None

    def coregistration(self, is_needed: bool) -> Item | None:
        """A head model or a sphere that is given says all that a fit needs to know."""
        resolver, context = self.resolver, self.context
        for model in (each for each in self.items if each.holds(HeadModel)):
            if resolver.anatomy_in(model):
                return next(iter(resolver.inputs_of(model, Coregistration)), None)
        if self.given.get("sphere") and not is_needed:
            return None
        for head in (each for each in self.items if each.holds(Anatomy, SourceSpace, Structure)):
            anatomy = resolver.anatomy_in(head)
            return context.coregistration_to(anatomy) if anatomy else None
        models = context.of_visit(HeadModel) if self.takes(HeadModel) else []
        by_a_file = any(each.chosen and resolver.inputs_of(each, Transform) for each in models)
        return None if by_a_file else context.coregistration

    def head_model(self) -> Item | None:
        if self.given.get("sphere") or self.given.get("bem"):
            return None
        if self.fit and "trans" not in self.given:  # Its place makes up for its own model's errors.
            used = self.resolver.graph.ancestry(self.fit)
            if any(each.parameters.get("sphere") and each.holds(*FITS) for each in used):
                return None
            if own := [each for each in used if each.holds(HeadModel)]:
                return own[-1] if self.resolver.visit_of(own[-1]) is self.context.visit else None
        if not (self.takes(Coregistration) or self.fit):
            return None
        trans = self.given.get("trans", self.coregistration(self.step.returns is Forward))
        if trans is not None and not (isinstance(trans, Item) and trans.holds(Coregistration)):
            return None
        return self.context.head_model_with(trans)

    def skull(self) -> Item | None:
        """MEG does not rest on it, and conductivities that were typed into a head model stand."""
        usual = self.step.parameters.get("channels")
        channels = self.given.get("channels") or (usual.default if usual else ())
        if (
            self.step.name != "compare-fits"
            and _asked(self.resolver, self.subject, channels) == "meg"
        ):
            return None
        head = self.given.get("head") or self.head_model()
        typed = head.parameters.get("conductivities") if isinstance(head, Item) else None
        return self.context.skull if tuple(typed or CONDUCTIVITIES) == CONDUCTIVITIES else None

    def needs_forward(self, parameter: Parameter) -> bool:
        """An estimate brings its own model."""
        if not self.subject.holds(Recording, Averages) or parameter.spec.blank != "none":
            return False
        if self.step.returns is Connectivity and not self.given.get("regions"):
            return self.compares_parcels()
        if parameter.required or "regions" in self.step.parameters:
            return parameter.required or bool(self.given.get("regions"))
        return bool(self.step.subject and SourceEstimate in self.step.subject.inputs)

    def compares_parcels(self) -> bool:
        """With no word from the user, they are compared wherever the study can place them."""
        between, sensors = (
            self.given.get("between"),
            self.resolver.fact(self.subject, _sensors, None),
        )
        if between == "sensors" or (sensors and not len(sensors.of_kind(*BRAIN))):
            return False
        known = self.context.coregistration or forward_of(
            self.context, self.given.get("channels") or ()
        )
        return between == "regions" or bool(known)

    def room_noise(self) -> Maker | None:
        """The noise in the data themselves locates better, so a room counts only if chosen."""
        room = self.context.empty_room if self.takes(Forward) else None
        is_chosen = room and self.resolver.graph.original(room).chosen
        if not (room and is_chosen and self.subject.holds(Recording, Averages)):
            return None
        return room_noise_maker(self.resolver, room, self.resolver.result(self.subject).sensors)

    def stimuli(self) -> Item | None:
        choices = [each for each in self.step.parameters.values() if each.spec.suggest == "event"]
        is_named = any(self.given.get(each.name) for each in choices)
        if not is_named and choices and choices[0].spec.blank in _WITHOUT_TRIALS:
            return None
        if not (self.subject.holds(Recording) and (events := self.context.events)):
            return None
        own, theirs = (self.resolver.fact(each, _length, None) for each in (self.subject, events))
        return events if own == theirs else None  # A plugin may have cropped the recording.


def _length(result: Recording | Events) -> tuple[float, int] | None:
    return result.sfreq, result.n_samples


def room_noise_maker(resolver: Resolver, room: Item, sensors: Sensors) -> Maker:
    """Return what gives the empty room's covariance in the pass band of `sensors`."""
    recording: Recording = resolver.result(room)
    nyquist = recording.sfreq / 2
    (low, high), (floor, top) = (e.band or (0, nyquist) for e in (sensors, recording.sensors))
    band = {"highpass": low if low > floor else None, "lowpass": high if high < top else None}

    def make(edit: Runner) -> Item:
        for each in edit.resolver.graph.dependants(room):
            if each.step == "covariance" and band.items() <= each.parameters.items():
                return edit.recompute(each)
        return edit.run("covariance", room, **band)

    return make


def _pose(result: Recording | Averages | Forward) -> tuple[Any, ...]:
    sensors = result.sensors
    move, electrodes = sensors.device_to_head, placed_electrodes(sensors)
    places = sensors.electrodes.xyz[electrodes] if sensors.electrodes else np.zeros((0, 3))
    named = dict(zip(sensors.names_of(electrodes), places, strict=True))
    grade = result.grade if isinstance(result, Forward) else sensors.grade
    # A lead field is for one regression on the reference sensors.
    system = f"{sensors.system} {grade}" if grade >= FIRST_FITTED_GRADE else sensors.system
    return None if move is None else move.matrix, system, named


def _lie_alike(resolver: Resolver, first: Item, second: Item, modality: Modality = "meg") -> bool:
    """Whether the sensors of that kind are in the same places on the head."""
    unknown: tuple[Any, ...] = None, "", {}
    poses = (resolver.fact(each, _pose, unknown) for each in (first, second))
    (one, system, ours), (other, its, theirs) = poses
    shifts = (np.abs(ours[name] - theirs[name]).max() for name in ours.keys() & theirs.keys())
    if modality != "meg" and (bool(ours) != bool(theirs) or max(shifts, default=0) > 1e-4):
        return False
    if modality == "eeg" or one is None or other is None:
        return True
    return bool(system == its and np.allclose(one, other, atol=1e-4))


def _asked(resolver: Resolver, data: Item, channels: Sequence[str]) -> Modality:
    """The kinds of sensor that a selection asks of the data, or of the run that they come from."""
    for each in (data, *resolver.graph.runs_of(data)):
        if each.holds(Recording, Averages) and (sensors := resolver.fact(each, _sensors, None)):
            return modality_selected(sensors, channels) or usual_modality(sensors)
    return "meg"


def _sensors(result: Recording | Averages) -> Sensors | None:
    return result.sensors


def kinds_of_forward(resolver: Resolver, model: Item) -> Modality:
    """Return the kinds of sensor that a forward model is for."""

    def modality(forward: Forward) -> Modality | None:
        return modality_named(forward.sensors, forward.channels)

    found = resolver.fact(model, modality, None)
    return found or _asked(resolver, model, model.parameters.get("channels") or ())


def forward_of(context: Context, channels: Sequence[str] = ()) -> Item | None:
    """Return the newest forward model for the head position of the context's data.

    It has the MEG or the EEG that the selection `channels` asks for. It rests on what the visit
    uses, unless it came from a file or was given its own transform. One that `lacks_the_cortex`
    must be made anew.
    """
    found = _newest_forward(context, _asked(context.resolver, context.item, channels))
    return None if found and lacks_the_cortex(context.resolver, found) else found


def lacks_the_cortex(resolver: Resolver, item: Item) -> bool:
    """Return whether sources, or a result on them, are from before their MRI's cortex was made."""
    graph = resolver.graph
    used = graph.ancestry(item)
    spaces = [e for e in used if e.step in ("forward", "source-space")]
    if not (spaces and any(each.step == CORTEX_STEP for each in graph)):
        return False
    if any(each.step == "read" for each in resolver.inputs_of(spaces[0], SourceSpace)):
        return False
    heads = resolver.inputs_of(spaces[0], Anatomy) if "subject" in spaces[0].inputs else []
    heads = heads or resolver.inputs_of(spaces[0], Coregistration, HeadModel)
    anatomy = next(filter(None, map(resolver.anatomy_in, heads)), None)
    cortex = anatomy and resolver.cortex_for(anatomy)
    return bool(cortex and cortex not in used and cortex.number > spaces[0].number)


def _on_the_cortex(edit: Runner, item: Item, **changes: Any) -> Item:
    """A forward model or a source space that `lacks_the_cortex`, anew with the same settings."""
    resolver = edit.resolver
    arguments = resolver.graph.arguments(item, find_step(item.step), **changes)
    subject = arguments.pop("subject", None)
    if subject and "subject" not in item.supplied:
        is_space = subject.holds(SourceSpace)
        arguments["subject"] = (
            _on_the_cortex(edit, subject) if is_space else resolver.head_of(subject)
        )
    return edit.run(item.step, **_its_own(item, arguments))


def _its_own(item: Item, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Without what the study supplies: the skull may have been calibrated since."""
    supplied = {*item.supplied, *(() if arguments.get("skull") else ("skull",))}
    return {name: value for name, value in arguments.items() if name not in supplied}


def _forward_models(context: Context) -> list[Item]:
    """Those that rest on what the visit uses now, the newest first."""
    resolver, active, head = context.resolver, context.coregistration, context.head_model

    def is_current(model: Item) -> bool:
        used = resolver.graph.ancestry(model)
        is_superseded = head and head not in used and model.sources and head.number > model.number
        own = [each for each in used if each.holds(Coregistration)]
        return own in ([], [active]) and not is_superseded

    from_files = [each for each in resolver.originals(Forward) if not resolver.graph.runs_of(each)]
    return list(filter(is_current, reversed(from_files + context.of_visit(Forward))))


def _predates(model: Item, skull: Item) -> bool:
    return model.step == "forward" and model.number < skull.number


def _newest_forward(context: Context, asked: Modality) -> Item | None:
    """Of twins that differ only in their channels, that of the kinds `asked` for goes first.

    So a look at the EEG does not change the images of the MEG.
    """
    resolver = context.resolver
    fitting = [
        each
        for each in _forward_models(context)
        if kinds_of_forward(resolver, each) in (asked, "both")
        and _lie_alike(resolver, each, context.item, asked)
        and not (asked != "meg" and context.skull and _predates(each, context.skull))
    ]

    def settings(model: Item) -> tuple[Any, ...]:
        return model.step, model.inputs, {**model.parameters, "channels": None}

    twins = [each for each in fitting if settings(each) == settings(fitting[0])]
    return min(twins, key=lambda each: kinds_of_forward(resolver, each) != asked, default=None)


def make_forward(edit: Runner, data: Item, channels: Sequence[str] = ()) -> Item:
    """Return the data's forward model for the selection `channels`, up to date.

    Without an MRI it uses the template. One for other kinds of sensor lends its settings, so that
    images of MEG and of EEG share their sources.
    """
    resolver = edit.resolver
    context, asked = resolver.context(data), _asked(resolver, data, channels)
    if present := _newest_forward(context, asked):
        is_outgrown = lacks_the_cortex(resolver, present)
        return _on_the_cortex(edit, present) if is_outgrown else edit.recompute(present)
    kinds = {} if asked == _asked(resolver, data, ()) else {"channels": _CHANNELS[asked]}
    for other in (each for each in _forward_models(context) if each.step == "forward"):
        if _lie_alike(resolver, other, data, asked):
            if lacks_the_cortex(resolver, other):
                return _on_the_cortex(edit, other, channels=_CHANNELS[asked])
            given = resolver.graph.arguments(other, find_step(other.step))
            return edit.run(other.step, **_its_own(other, given) | {"channels": ()} | kinds)
    run, *adjustments = resolver.graph.chain(context.runs[0])
    run = [run, *(each for each in adjustments if find_step("forward").sees(each.step))][-1]
    with stage(0, 0.4):
        model = context.head_model
        if not (context.coregistration or (model and edit.resolver.anatomy_in(model))):
            templates = [each for each in context.of_visit(Anatomy) if each.step == "template"]
            anatomy = context.anatomy or next(reversed(templates), None)
            edit.run("coregister", run, anatomy or edit.run("template", run))
            if context.anatomy:
                warn(
                    f"{run.label} has been coregistered to {context.anatomy.label}. Check the fit."
                )
    with stage(0.4, 1):  # Tracking or SSS may have put the head elsewhere than the run has it.
        measured = run if _lie_alike(edit.resolver, run, data, asked) else data
        return edit.run("forward", measured, **kinds)


def unsuited(resolver: Resolver, step: Step[Any], item: Item, channels: Sequence[str]) -> list[str]:
    """Return the inputs that were supplied to an item, and that its data have since outgrown.

    A forward model must also have the kinds of sensor in the selection `channels`.
    """
    graph, found = resolver.graph, []
    data = next((graph[number] for number in item.sources if graph.runs_of(graph[number])), None)
    for name in (each for each in item.supplied if each in item.inputs and each in step.parameters):
        given = graph[item.inputs[name][0]]
        is_room = given.holds(Covariance) and not (given.chosen or resolver.visit_of(given))
        has_moved = False
        if given.holds(Forward) and data:
            asked = _asked(resolver, data, channels)
            has_kinds = kinds_of_forward(resolver, given) in (asked, "both")
            has_moved = not (has_kinds and _lie_alike(resolver, given, data, asked))
        if given.step == CORTEX_STEP:  # Its coregistration may now be to another segmentation.
            fits = filter(None, map(resolver.anatomy_in, resolver.inputs_of(item, Coregistration)))
            has_moved = any(resolver.cortex_for(each) != given for each in fits)
        if is_room or has_moved or (data and why_foreign(resolver, given, data)):
            found.append(name)
    return found


def check_belonging(resolver: Resolver, step: Step[Any], inputs: Mapping[str, list[Item]]) -> None:
    """Refuse the inputs that are of another run, visit or person than the step's data."""
    own = {name: items for name, items in inputs.items() if not step.parameters[name].spec.anyones}
    items = [each for each in _items(own) if resolver.graph.runs_of(each)]
    if step.subject and step.subject.count is None and step.subject.inputs == (Spikes,):
        _check_lists(resolver, items, step.name == "join-spikes")
        return
    for item in items[1:]:
        if reason := why_foreign(resolver, item, items[0]):
            raise InputError(reason)


def _check_lists(resolver: Resolver, lists: list[Item], are_joined: bool) -> None:
    """Lists that `are_joined` are of different runs of one visit; others are of the same runs."""
    for first, second in combinations(lists, 2):
        names = " and ".join(f"“{resolver.graph.original(e).label}”" for e in (first, second))
        runs = [resolver.spike_runs(each) for each in (first, second)]
        one, other = (resolver.header(each[0]) for each in runs)
        if not are_joined and runs[0] != runs[1]:
            raise InputError(f"{names} cover different runs, and so cannot be merged.")
        if are_joined and resolver.share_a_run(first, second):
            raise InputError(f"{names} share a run. Join lists of different runs, or merge them.")
        if are_joined and (reason := why_apart(one, other)):
            raise InputError(f"{names} cannot be one list: {reason}.")


def why_foreign(resolver: Resolver, item: Item, data: Item) -> str:
    """Return why `item` cannot be used with `data`, and the way out; "" if it can."""
    runs = [resolver.graph.runs_of(each) for each in (item, data)]
    if not all(runs) or resolver.share_a_run(item, data):
        return ""
    theirs, ours = (each[0] for each in runs)
    start = (
        f"“{resolver.graph.original(item).label}” belongs to {theirs.label}, not to {ours.label}"
    )
    if item.holds(SkullCalibration):
        own, its = resolver.visit_of(data), resolver.visit_of(item)
        is_one = own is its or (own and its and own.number and its.number)
        return "" if is_one else f"{start}, which is another person's. Calibrate this skull."
    if item.holds(Events, Spikes, HeadPositions):
        return f"{start}. Choose that recording's own, or make them first."
    headers = [resolver.header(each) for each in (theirs, ours)]
    visits = [resolver.visit_of(each) for each in (item, data)]
    is_apart = visits[0] is not visits[1] and all(each.points for each in headers)
    if item.holds(Coregistration, HeadModel, Forward, *FITS) and is_apart:
        return f"{start}, which has other digitised points. Each visit needs its own."
    # Averages from a file have no other source of noise than a recording of their visit.
    is_lent = not is_apart and (item.chosen or ours.holds(Averages))
    # A recording with neither digitised points nor trials may be of an empty room.
    has_trials = item.parameters.get("event") or resolver.inputs_of(item, Averages)
    is_of_a_head = headers[0].has_head and (headers[0].points or has_trials)
    if item.holds(Covariance) and is_of_a_head and not is_lent:
        way_out = "" if is_apart else " To share it, choose it for the visit first."
        return f"{start}. Leave it out, so that the noise is measured in these data.{way_out}"
    return ""
