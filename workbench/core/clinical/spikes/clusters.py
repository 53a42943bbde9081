"""Clusters of spikes as findings: their averages and dipoles, names and counts."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from workbench.core.clinical.spikes import fit, tally
from workbench.core.clinical.spikes.foci import Firing
from workbench.core.clinical.spikes.grouping import ClusterRules, grouped
from workbench.core.clinical.spikes.lags import Lag, delay_of, timing
from workbench.core.clinical.spikes.pooling import CommonHead
from workbench.core.clinical.spikes.regrouping import Group
from workbench.core.clinical.spikes.setup import (
    AFTER,
    BEFORE,
    TITLE,
    Placement,
    Selection,
    SpikeSetup,
)
from workbench.core.data import Array, Dipoles, Evoked, Findings, Spikes
from workbench.core.data.dipoles import Review
from workbench.core.data.geometry import unit
from workbench.core.data.kinds import MEG
from workbench.core.data.modalities import is_eeg
from workbench.core.data.spikes import ACCEPTED, SpikeNote
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.feedback import aside, stage, tracked, warn

_SENSOR_REACH = 0.08
# A focus of which the MEG misses this share is too radial to be placed by the MEG alone.
_UNSEEN_SHARE = 0.25
_FEWEST_SINGLES = 3


class _SpikeCluster(NamedTuple):
    dipole: Dipoles
    path: Dipoles
    evoked: Evoked
    members: Dipoles
    is_faint: bool
    has_company: bool


def find_clusters(setup: SpikeSetup, phase: fit.Phase, rules: ClusterRules) -> Findings:
    """Return the foci of a visit's spikes; leaders first, then the most frequent.

    The spikes are compared and averaged in one head position, and each is fitted in its own.
    """
    rows = setup.rows_to_fit()
    with stage(0, 0.5):
        head = CommonHead(setup, rows, _channels(setup, rows, 0))
        groups, lags, rows = grouped(setup, head, rows, rules)
    with stage(0.5, 0.9):
        clusters = [_cluster(setup, head, each, phase) for each in tracked(groups)]
    with stage(0.9, 1):
        alone = np.setdiff1d(rows, [each.row for group in groups for each in group])
        strays = setup.singles(alone, phase)[1]
    if not clusters:
        warn(
            f"No {rules.fewest} of the {len(rows)} spikes are alike, so there is no cluster. They "
            "are counted by side and lobe."
        )
    places = [(each.dipole.side(0), setup.lobe_at(each.dipole.position[0])) for each in clusters]
    names, details = _names(places), []
    for k, (cluster, group) in enumerate(zip(clusters, groups, strict=True)):
        details.append(
            dict(zip(("Side", "Lobe"), places[k], strict=True))
            | _counts(cluster.members, setup.spikes.pick([e.row for e in group]), setup.durations)
            | _layout(cluster)
            | _order(cluster, lags[k])
        )
        if cluster.is_faint:
            warn(
                f"Spike cluster {k + 1} shows only in the average of another cluster's spikes. Its "
                "count is theirs, and its single dipoles are mostly noise."
            )
    dipoles = Dipoles.joined([each.dipole for each in clusters])
    found = Findings(
        TITLE,
        replace(dipoles, reviews=tuple(Review(name=name) for name in names)),
        tuple(replace(each.evoked, name=name) for name, each in zip(names, clusters, strict=True)),
        tuple(details),
        tuple(each.members for each in clusters),
        paths=tuple(each.path for each in clusters),
        strays=strays and _placed(setup, strays),
        durations=setup.durations,
    )
    for row, each in enumerate(found.members):
        setup.check(found.dipoles.pick([row]), head.fitter(len(each), _of(setup, groups[row])))
    _check_coverage(head.fitter(1))
    leaders = [name for name, each in zip(names, details, strict=True) if each.get("Lag (ms)") == 0]
    return replace(found, summary=_summary(found, setup, rows, leaders))


def _channels(setup: SpikeSetup, rows: Array, share: float) -> Selection:
    """With the EEG, if more than that `share` of the spikes show in it alone."""
    is_electric = np.mean([setup.spikes.notes[row].seen == "eeg" for row in rows]) > share
    return setup.channels_for(SpikeNote(seen="eeg" if is_electric else ""))


def _of(setup: SpikeSetup, group: Group) -> Selection:
    return _channels(setup, np.array([each.row for each in group]), _UNSEEN_SHARE)


def _cluster(setup: SpikeSetup, head: CommonHead, group: Group, phase: fit.Phase) -> _SpikeCluster:
    rows, channels = np.array([each.row for each in group]), _of(setup, group)
    first = setup.runs[setup.spikes.run[rows[0]]].windows
    sfreq, fitter = first.recording.sfreq, head.fitter(len(group), channels)
    before, after, rise = map(first.samples, (BEFORE, AFTER, fit.LONGEST_RISE))
    flank = slice(before - rise, before + 1)
    total, squares, counts = np.zeros((3, len(head.sensors), before + after + 1))
    flanks: dict[Placement, tuple[Array, Array, list[Array]]] = {}
    with aside():
        for placement, places in setup.by_placement(rows):
            run, peaks = setup.runs[placement.run], np.array([group[k].peak for k in places])
            centres = (
                np.rint(peaks * sfreq).astype(int).clip(0, run.windows.recording.n_samples - 1)
            )
            cuts = run.sound(head.modality).windows.around(centres, before, after)
            flanks[placement], company = (rows[places], centres, []), _Company(head, placement)
            for place, cut in zip(places, cuts, strict=True):
                data = company.subtracted(cut, group[place].firing)
                flanks[placement][2].append(data[:, flank].astype(np.float32))
                data = head.brought(data, placement)
                counts += (saved := np.isfinite(data))
                total += (data := np.where(saved, data, 0))
                squares += data**2
    average, is_measured = total / np.maximum(counts, 1), setup.choices.noise.noise == "auto"
    variance = (squares - total * average).clip(0) / np.maximum(counts * (counts - 1), 1)
    evoked = Evoked(
        "",
        head.sensors,
        average,
        sfreq,
        -before / sfreq,
        len(group),
        first.baseline,
        np.sqrt(variance) if len(group) > 1 else None,
        noise=head.noise.covariance if is_measured else None,
    )
    times = evoked.times[flank]
    path = fit.path_to_peak(fitter, average[:, flank], times)
    at, dipole = rise, path.pick([-1])
    if phase == "rising":
        white = fitter.whiten(average[:, flank], times)
        at = fit.half_rise(white @ fit.white_fields(fitter, *fitter.locate(white[-1:]))[0])
        dipole = fitter.fit(average[:, flank][:, [at]], times[[at]])
    columns = {
        placement: (own, centres / sfreq + times[at], np.stack([e[:, at] for e in cuts], axis=1))
        for placement, (own, centres, cuts) in flanks.items()
    }
    firings = [each.firing for each in group if each.firing]
    return _SpikeCluster(
        dipole,
        path,
        evoked,
        _members(setup, columns, channels, phase),
        len(firings) == len(group) and all(each.is_faint for each in firings),
        any(len(each.sources.peaks) > 1 for each in firings),
    )


class _Company:
    """Takes the sources that fire beside a focus out of spikes measured at one `placement`."""

    def __init__(self, head: CommonHead, placement: Placement) -> None:
        self._head, self._placement = head, placement
        self._known: dict[int, tuple[Array, Array]] = {}

    def subtracted(self, data: Array, firing: Firing | None) -> Array:
        if not firing or len(firing.sources.peaks) == 1:
            return data
        fitter, (position, moment, *_) = self._head.own_fitter(self._placement), firing.sources
        if id(firing) not in self._known:
            others = np.arange(len(position)) != firing.number
            patterns = fitter.patterns(position, moment) * np.linalg.norm(moment, axis=1)[:, None]
            unmixing = np.linalg.pinv(fit.white_fields(fitter, position, moment))
            self._known[id(firing)] = (
                patterns[others].T,
                unmixing.T[others] @ fitter.whitener.matrix,
            )
        patterns, filters = self._known[id(firing)]
        return data - patterns @ (filters @ data[fitter.rows])


def _members(
    setup: SpikeSetup,
    columns: dict[Placement, tuple[Array, Array, Array]],
    channels: Selection,
    phase: fit.Phase,
) -> Dipoles:
    """`columns` are the rows, times and fields (all channels, n) of each placement's members.

    One whose time or channels a person has chosen is fitted just as that person saw it.
    """
    parts, chosen, notes = [], [], setup.spikes.notes
    for (run, pose), (rows, times, data) in columns.items():
        is_chosen = np.array([notes[row].is_pinned or bool(notes[row].channels) for row in rows])
        chosen += rows[is_chosen].tolist()
        own = [channels or setup.channels_for(notes[row]) for row in rows]
        for selection in dict.fromkeys(own):
            fitter = setup.runs[run].fitter(selection, pose)
            used = np.isfinite(data[fitter.rows]).all(axis=0) & np.array(
                [e == selection for e in own]
            )
            if (used := used & ~is_chosen).any():
                dipoles = fitter.fit(data[:, used].astype(float), times[used])
                parts.append(setup.of_run(dipoles, run))
    parts += filter(None, [setup.singles(np.array(chosen, int), phase)[1]])
    members = Dipoles.joined(parts)
    return members.pick(np.lexsort((members.time, tally.runs_of(members))))


def _placed(setup: SpikeSetup, strays: Dipoles) -> Dipoles:
    """With each one's side and lobe as its group."""
    groups = tally.stray_sides(strays)
    for row in np.flatnonzero(tally.is_located(strays) & (strays.reach <= tally.WITHIN_A_LOBE)):
        groups[row] = f"{groups[row]} {setup.lobe_at(strays.position[row])}".strip()
    return replace(strays, reviews=tuple(Review(group=each) for each in groups))


def _names(places: list[tuple[str, str]]) -> list[str]:
    """Several clusters in one lobe get a letter each."""
    plain = [" ".join(filter(None, [*place, "spikes"])).capitalize() for place in places]
    return [
        f"{name} {chr(ord('A') + plain[:k].count(name) % 26)}" if plain.count(name) > 1 else name
        for k, name in enumerate(plain)
    ]


def _counts(members: Dipoles, spikes: Spikes, durations: tuple[float, ...]) -> dict[str, Any]:
    found: dict[str, Any] = {
        "Spikes": len(members),
        "Rate (1/min)": round(len(members) / sum(durations) * 60, 2),
    }
    if unreviewed := np.count_nonzero(spikes.verdicts != ACCEPTED):
        found["Unreviewed"] = int(unreviewed)
    counts = np.bincount(tally.runs_of(members), minlength=len(durations)).tolist()
    if len(durations) > 1:
        rates = (count / length * 60 for count, length in zip(counts, durations, strict=True))
        found["Spikes by run"] = ", ".join(map(str, counts))
        found["Rate by run (1/min)"] = ", ".join(f"{rate:.2g}" for rate in rates)
    types = Counter(each.type for each in spikes.notes).most_common()
    return found | {"Types": ", ".join(f"{kind} {count}" for kind, count in types)}


def _layout(cluster: _SpikeCluster) -> dict[str, float]:
    """Of the single dipoles that are more than noise. The average stands in for too few."""
    singles, found = tally.located(cluster.members), dict[str, float]()
    are_enough = len(singles) >= min(_FEWEST_SINGLES, len(cluster.members)) and not cluster.is_faint
    centre = np.median((singles if are_enough else cluster.dipole).position, axis=0)
    for axis, value in zip("xyz", centre, strict=True):
        found[f"Centre {axis} (mm)"] = round(float(value) * 1e3, 1)
    if len(singles) > 1:
        spread = np.sqrt(((singles.position - centre) ** 2).sum(axis=1).mean())
        consistency = np.linalg.norm(unit(singles.moment).mean(axis=0))
        found["Spread (mm)"] = round(float(spread) * 1e3, 1)
        found["Orientation consistency (%)"] = round(float(consistency) * 100, 1)
    if weak := len(cluster.members) - len(singles):
        found["Too weak to locate alone"] = weak
    return found | fit.path_details(cluster.path)


def _order(cluster: _SpikeCluster, lags: dict[int, Lag]) -> dict[str, Any]:
    is_ordered = any(lag.is_consistent for lag in lags.values())
    found: dict[str, Any] = {"Lag (ms)": round(delay_of(lags) * 1e3, 1)} if is_ordered else {}
    found["Timing"] = timing(lags)
    return found | ({"Average": "other foci subtracted"} if cluster.has_company else {})


def _summary(found: Findings, setup: SpikeSetup, rows: Array, leaders: list[str]) -> dict[str, Any]:
    spikes = setup.spikes
    counts = {"Accepted spikes": int(np.count_nonzero(spikes.verdicts == ACCEPTED))}
    if unreviewed := np.count_nonzero(spikes.verdicts[rows] != ACCEPTED):
        counts["Unreviewed"] = int(unreviewed)
    counts |= {"Runs": len(setup.runs)} if setup.runs[1:] else {}
    counts |= {str(row[0]).capitalize(): int(row[1]) for row in tally.by_side(found).rows}
    counts["In no cluster"] = len(found.strays or ())
    places = (f"{place} {len(each)}" for place, each in tally.strays_by_place(found).items())
    texts = {"In no cluster, by place": ", ".join(places), "Leader": ", ".join(leaders) or "none"}
    texts["Left out as bad"] = setup.left_out(rows)
    return counts | {title: text for title, text in texts.items() if text}


def _check_coverage(fitter: DipoleFitter) -> None:
    if is_eeg(fitter.sensors, fitter.rows).any():
        return
    centres = fitter.sensors.coils.centres
    apart = np.linalg.norm(
        centres[fitter.sensors.of_kind(*MEG), None] - centres[fitter.rows], axis=2
    )
    if apart.min(axis=1).max() > _SENSOR_REACH:
        warn(
            "The selected channels cover only part of the head, so a mirror focus elsewhere "
            "would be missed. Select all channels to look for one."
        )
