"""What a work-up has found, in plain words."""

from collections.abc import Sequence

import numpy as np

from workbench.core.anatomy.appearance import has_own_cortex
from workbench.core.cleaning.head_tracking.removal import is_coil_free
from workbench.core.clinical.spikes import tally
from workbench.core.data import Coregistration, Findings, Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, REJECTED
from workbench.core.errors import listing
from workbench.steps.cleaning.homogeneous_field import hfc
from workbench.study.graph import Item
from workbench.study.study import Study
from workbench.workup.left_out import left_out_runs


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def summary_of(study: Study, spikes: Item, clusters: Item | None, notes: Sequence[str]) -> str:
    """Return the runs, the head, the spikes on both sides, and the `notes` on what is lacking."""
    runs, found = study.resolver.spike_runs(spikes), study.result(spikes)
    minutes = sum(each.duration for each in found.runs) / 60
    who = f" of {title}" if (title := study.patient.title) else ""
    lines = [f"{_counted(len(runs), 'run')}{who}, {minutes:.1f} minutes in all:"]
    for number, (run, count) in enumerate(
        zip(runs, np.bincount(found.run, minlength=len(runs)), strict=True), start=1
    ):
        lines.append(
            f"  {number}. {run.label}: {_counted(int(count), 'candidate')}. {_cleaning(study, run)}"
        )
    lines += [each.sentence for each in left_out_runs(study)]
    lines += [*_head(study, runs[0]), *notes, "", _verdicts(found)]
    lines += _clusters(study.result(clusters)) if clusters else []
    return "\n".join(lines)


def _cleaning(study: Study, run: Item) -> str:
    recording: Recording = study.result(study.graph.chain(run)[-1])
    done, bad = recording.sensors.sss, recording.sensors.bads
    parts = {
        "coil signals removed": is_coil_free(recording),
        "tSSS" if done and done.temporal else "SSS": done,
        "movement compensated": done and done.movement_compensated,
        "calibrated": done and done.calibrated,
        "the room's field removed": study.graph.adjustment(run, hfc.name),
        f"{listing(bad, 4)} marked bad": bad,
    }
    return f"Cleaning: {', '.join(text for text, on in parts.items() if on) or 'none'}."


def _head(study: Study, run: Item) -> list[str]:
    if not (item := study.context(run).coregistration):
        return []
    fit: Coregistration = study.result(item)
    anatomy = study.resolver.with_cortex(fit.anatomy)
    what = anatomy.name + ", with its cortex" * bool(has_own_cortex(anatomy))
    what = "the template, not this patient's anatomy" if anatomy.is_template else what
    distance = f" The points lie {fit.median_distance * 1e3:.1f} mm from its scalp (median)."
    return [f"The head is {what}." + distance * bool(fit.used.any())]


def _verdicts(spikes: Spikes) -> str:
    if not len(spikes):
        return "No candidate was found on the left or on the right. That does not rule out spikes."
    accepted, rejected = (int((spikes.verdicts == each).sum()) for each in (ACCEPTED, REJECTED))
    total = _counted(len(spikes), "spike candidate")
    if not (accepted or rejected):
        return f"{total}. Nobody has reviewed them, so none is accepted and all is provisional."
    undecided = len(spikes) - accepted - rejected
    return (
        f"{total}: {accepted} accepted, {rejected} rejected and {undecided} still to review. The "
        f"counts below are of those that are {'accepted' if accepted else 'not rejected'}."
    )


def _clusters(found: Findings) -> list[str]:
    sides = ", ".join(f"{side} {count}" for side, count, *_ in tally.by_side(found).rows)
    lines = [f"By side: {sides}."]
    for row, members in enumerate(found.members):
        counts = np.bincount(tally.runs_of(members), minlength=len(found.durations))
        by_run = f" ({' + '.join(map(str, counts))} by run)" * (len(found.durations) > 1)
        rate = 60 * len(members) / sum(found.durations)
        review = found.dipoles.review(row)
        name = review.name + " (rejected)" * (review.verdict == "rejected")
        lines.append(f"  {name}: {len(members)}{by_run}, {rate:.1f} a minute")
    strays = [f"{place} {len(each)}" for place, each in tally.strays_by_place(found).items()]
    return lines + [f"  In no cluster: {', '.join(strays)}"] * bool(strays)
