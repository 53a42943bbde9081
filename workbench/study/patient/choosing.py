"""How the items change when a visit or a run gets another coregistration, noise or the like.

Each function returns the changed items by number. None of them computes anything.
"""

from dataclasses import replace

from workbench.core.data import (
    Anatomy,
    Coregistration,
    Covariance,
    Recording,
    SkullCalibration,
    SourceSpace,
    Spikes,
    Structure,
)
from workbench.core.errors import InputError
from workbench.core.forward.heads.model import HeadModel
from workbench.study.graph import Item
from workbench.study.patient.resolver import CHOOSABLE, CORTEX_STEP, Resolver, is_one_mri
from workbench.study.patient.supplying import supplies
from workbench.study.steps.step import find_step, known_step

Changes = dict[int, Item]


def _after(resolver: Resolver, changes: Changes) -> Resolver:
    return resolver.for_graph(resolver.graph.changed(changes))


def _unchosen(rivals: list[Item]) -> Changes:
    return {each.number: replace(each, chosen=False) for each in rivals if each.chosen}


def choosing(resolver: Resolver, item: Item) -> Changes:
    """Return the changes that follow when a person chooses `item`.

    A head model brings its coregistration along.
    """
    runs = resolver.graph.runs_of(item)
    if not resolver.can_be_chosen(item) or not (runs or item.holds(Covariance)):
        raise InputError(
            f"{item.label} cannot be chosen. Choose a coregistration, a head model, a covariance, "
            "an empty room, or events or spikes that were made in this study."
        )
    changes: Changes = {}
    for own in resolver.inputs_of(item, Coregistration) if item.holds(HeadModel) else ():
        if own != resolver.context(runs[0]).coregistration:
            changes = choosing(resolver, own)
    rivals = (resolver := _after(resolver, changes)).rivals_of(item)
    changes |= _unchosen(rivals) | {item.number: replace(resolver.graph[item], chosen=True)}
    if item.holds(Recording):  # Its covariance is made when an image needs it.
        return changes
    pinned_too = item.holds(Coregistration, HeadModel)
    return changes | _handing_over(_after(resolver, changes), item, pinned_too)


def taking_over(resolver: Resolver, item: Item) -> Changes:
    """Return the changes by which the new `item` counts from now on.

    A template does not displace the patient's MRI, and noise or a detector's events count only once
    they are chosen.
    """
    rivals = resolver.rivals_of(item)
    after = _after(resolver, changes := _unchosen(rivals))
    if not (rivals and after.context(item).is_in_use()):
        return {}
    # A review goes on in a list that was merged from the former one.
    succeeds = item.holds(Spikes) and any(each in after.graph.ancestry(item) for each in rivals)
    is_followed = item.holds(Coregistration) or succeeds
    return changes | (_handing_over(after, item, succeeds) if is_followed else {})


def _handing_over(resolver: Resolver, item: Item, pinned_too: bool) -> Changes:
    """An input that was named in a call is pinned; one that the study supplied follows."""
    graph, changes = resolver.graph, Changes()
    new, needed = graph.chain(item)[-1], graph.ancestry(item)
    for old in (link for each in resolver.rivals_of(item) for link in graph.chain(each)):
        for user in (changes.get(each.number, each) for each in graph.dependants(old)):
            is_free = pinned_too or any(old.number in user.inputs.get(n, ()) for n in user.supplied)
            is_user = not (user in needed or (user.adjusts and user.sources[0] == old.number))
            if is_free and is_user and _can_follow(_after(resolver, changes), user, new):
                changes[user.number] = user.rewired(old, new)
    return changes


def _can_follow(resolver: Resolver, user: Item, new: Item) -> bool:
    """Its other inputs must be on the same MRI, and its head model on that coregistration."""
    anatomy = resolver.anatomy_in(new)
    heads = map(resolver.anatomy_in, resolver.inputs_of(user, Anatomy, SourceSpace, Structure))
    models = resolver.inputs_of(user, HeadModel) if new.holds(Coregistration) else []
    if new.holds(Spikes):
        return resolver.spike_runs(new) == resolver.graph.runs_of(user)
    rests = [own.number for each in models for own in resolver.inputs_of(each, Coregistration)]
    return {*rests} <= {new.number} and all(is_one_mri(anatomy, e) for e in heads if anatomy and e)


def doing_without(resolver: Resolver, item: Item) -> Changes:
    """Return the changes that take `item`, about to go, from those it was only supplied to."""
    graph, changes = resolver.graph, Changes()
    links = {each.number for each in graph.chain(item)}
    can_be_spared = item.holds(*CHOOSABLE, SkullCalibration) or item.step == CORTEX_STEP
    for user in graph.descendants(item) if can_be_spared else ():
        step = known_step(user.step)
        names = [name for name in user.supplied if links.intersection(user.inputs.get(name, ()))]
        if step and names and not any(step.parameters[name].required for name in names):
            inputs = {name: each for name, each in user.inputs.items() if name not in names}
            usual = {name: step.parameters[name].default for name in names}
            changes[user.number] = replace(user, inputs=inputs, parameters=user.parameters | usual)
    return changes


def next_best(resolver: Resolver, user: Item) -> Changes:
    """Return the changes that give `user` other inputs for those that `doing_without` took."""
    step, lacking = find_step(user.step), {*user.supplied} - user.inputs.keys()
    given = {k: v for k, v in resolver.graph.arguments(user, step).items() if k not in lacking}
    found = {k: v for k, v in supplies(resolver, step, given).items() if isinstance(v, Item)}
    inputs = user.inputs | {name: (each.number,) for name, each in found.items()}
    changed = replace(
        user,
        inputs={name: inputs[name] for name in step.parameters if name in inputs},
        parameters={k: v for k, v in user.parameters.items() if k not in found},
        supplied=tuple(name for name in user.supplied if name in inputs),
    )
    return {user.number: changed}
