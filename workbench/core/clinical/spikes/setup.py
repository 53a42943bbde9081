"""The spikes of a visit, each fitted with its own run's noise and at its own head position."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from workbench.core.clinical.spikes import fit, review, tally
from workbench.core.clinical.spikes.positions import Poses, followed
from workbench.core.clinical.spikes.run_fits import FitChoices, RunFits
from workbench.core.data import Array, Dipoles, Evoked, Findings, HeadPositions, Spikes
from workbench.core.data.dipoles import Review
from workbench.core.data.kinds import MEG
from workbench.core.data.modalities import with_modality
from workbench.core.data.spikes import ACCEPTED, REJECTED, Moment, SpikeNote
from workbench.core.dipoles.checks import Limits, check_dipoles, check_inside
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.errors import InputError, listing
from workbench.core.feedback import tracked, warn
from workbench.core.forward.electrodes import placed_electrodes
from workbench.core.signal.averaging.arithmetic import rows_like
from workbench.core.signal.event_windows import Windows

BEFORE, AFTER = 0.2, 0.3
"""A spike's waveforms are kept for this long (s) around its peak."""
TITLE = "Epileptic spikes"
Selection = tuple[str, ...]


class Placement(NamedTuple):
    """The head in the helmet: in a `run`, at one of its `Poses`."""

    run: int
    pose: int


def counted(spikes: Spikes, with_candidates: bool) -> Array:
    """Return the rows that are fitted: the accepted ones.

    While there are none, or `with_candidates`, they are all that are not rejected.
    """
    accepted = spikes.verdicts == ACCEPTED
    is_reviewed = accepted.any() and not with_candidates
    return np.flatnonzero(accepted if is_reviewed else spikes.verdicts != REJECTED)


class SpikeSetup:
    """Fits the `rows` of a list of `spikes`, in the `windows` of each of its runs.

    `positions` are the head's in each run, or None where they are to be found.
    `lobe_at` names the lobe at a position in the head frame.
    """

    def __init__(
        self,
        windows: Sequence[Windows],
        positions: Sequence[HeadPositions | None],
        spikes: Spikes,
        rows: Array,
        choices: FitChoices,
        limits: Limits,
        lobe_at: Callable[[Array], str],
    ) -> None:
        self.spikes, self.choices, self.lobe_at, self._limits = spikes, choices, lobe_at, limits
        rates = np.array([each.recording.sfreq for each in windows])
        self.marks = np.rint(spikes.onsets * rates[spikes.run]).astype(int)
        self.runs, self._orders, first = [], [], windows[0].recording.sensors
        for number, (each, given) in enumerate(zip(windows, positions, strict=True)):
            recording, own = each.recording, spikes.run == number
            if ((self.marks[own] < 0) | (self.marks[own] >= recording.n_samples)).any():
                raise InputError(
                    f"Some spikes lie outside this recording of {recording.duration:g} s. Give "
                    "the recording in which they were marked."
                )
            suspects = self.marks[own & (spikes.verdicts != REJECTED)]
            poses = partial(_poses, each, given)
            self.runs.append(RunFits(each, self.marks[rows[own[rows]]], suspects, poses, choices))
            self._orders.append(rows_like(first, recording.sensors, number + 1))
        self._asked = rows

    @property
    def durations(self) -> tuple[float, ...]:
        """The length of each run in seconds."""
        return tuple(float(each.windows.recording.duration) for each in self.runs)

    def rows_to_fit(self) -> Array:
        """Return the rows of the list that count, and warn of what they lack."""
        rows, spikes = self._asked, self.spikes
        if not len(rows):
            raise InputError(
                "The list has no spike that is not rejected. Mark some, or find them with "
                "find-spikes. To report that there are none, remove earlier fits and clusters."
            )
        if unreviewed := np.count_nonzero(spikes.verdicts[rows] != ACCEPTED):
            warn(
                f"{unreviewed} of these {len(rows)} spikes are candidates that nobody has "
                "reviewed, so the result is provisional."
            )
        is_seen = np.array([self._can_be_located(row) for row in rows])
        lack = "only in an EEG whose electrodes have no positions"
        if not is_seen.any():
            raise InputError(f"These spikes show {lack}. Give them some with place-electrodes.")
        if not is_seen.all():
            warn(
                f"Left out, because they show {lack}: the spikes at {self.titles(rows[~is_seen])}."
            )
        return rows[is_seen]

    def titles(self, rows: Array) -> str:
        """Return the times of the spikes in `rows`, for a message."""
        return listing([review.moment_title(self.spikes, self.spikes.moment(k)) for k in rows])

    def channels_for(self, note: SpikeNote) -> Selection:
        """Return what a spike is fitted to. What only the EEG shows needs the EEG."""
        sensors, chosen = self.runs[0].windows.recording.sensors, self.choices.channels
        if note.channels or chosen or note.seen != "eeg" or not len(sensors.of_kind(*MEG)):
            return note.channels or tuple(chosen)
        has_places = sensors.good[placed_electrodes(sensors)].any()
        return tuple(with_modality(sensors, (), "both")) if has_places else ()

    def _can_be_located(self, row: int) -> bool:
        note = self.spikes.notes[row]
        is_magnetic = not self.channels_for(note) and self.runs[0].modality(()) == "meg"
        return not (note.seen == "eeg" and is_magnetic)

    def placement(self, moment: Moment) -> Placement:
        """Return where the head lay at a moment."""
        return Placement(moment.run, self.runs[moment.run].poses.at(moment.time))

    def by_placement(self, rows: Array) -> Iterator[tuple[Placement, Array]]:
        """Yield each placement with the places in `rows` of the spikes that fired in it."""
        found = [self.placement(self.spikes.moment(row)) for row in rows]
        for each in tracked(sorted(set(found))):
            yield each, np.flatnonzero([own == each for own in found])

    def of_run(self, dipoles: Dipoles, run: int) -> Dipoles:
        """Return one run's dipoles ready to be joined: numbered, with the first run's channels."""
        assert dipoles.patterns is not None
        patterns = dipoles.patterns[:, self._orders[run]]
        return replace(dipoles, run=np.full(len(dipoles), run), patterns=patterns)

    def singles(self, rows: Array, phase: fit.Phase) -> tuple[Array, Dipoles | None]:
        """Return those of `rows` that have all their samples, and one dipole for each."""
        kept, parts = [], []
        for (run, pose), places in self.by_placement(rows):
            selections = [self.channels_for(self.spikes.notes[row]) for row in rows[places]]
            for channels in dict.fromkeys(selections):
                own = rows[places][[each == channels for each in selections]]
                fitter = self.runs[run].fitter(channels, pose)
                windows = self.runs[run].sound(fitter.modality).windows
                pinned = np.array([self.spikes.notes[row].is_pinned for row in own])
                whole, dipoles = fit.fit_each(windows, fitter, self.marks[own], phase, pinned)
                kept += own[whole].tolist()
                parts += [self.of_run(dipoles, run)] if dipoles else []
        order = np.argsort(kept)
        return np.array(kept, int)[order], Dipoles.joined(parts).pick(order) if parts else None

    def say_lost(self, rows: Array, kept: Array) -> None:
        """Warn of the `rows` that were not `kept` for want of samples; refuse if none was."""
        if not len(kept):
            raise InputError(
                "Samples are missing around every spike. Mark the channels that have gaps as bad."
            )
        if len(lost := np.setdiff1d(rows, kept)):
            warn(f"Left out, because samples are missing there: the spikes at {self.titles(lost)}.")

    def dipoles(self, phase: fit.Phase) -> Dipoles:
        """Return one dipole for each spike, and warn of the reasons to doubt them."""
        rows = self.rows_to_fit()
        kept, dipoles = self.singles(rows, phase)
        self.say_lost(rows, kept)
        assert dipoles and dipoles.run is not None
        # Two marks may have one peak.
        dipoles = dipoles.pick(np.unique([dipoles.run, dipoles.time], True, axis=1)[1])
        run, pose = self.placement(self.spikes.moment(kept[0]))
        self.check(dipoles, self.runs[run].fitter(self.channels_for(SpikeNote()), pose))
        if weak := np.count_nonzero(~tally.is_located(dipoles)):
            warn(
                f"{weak} of these {len(dipoles)} spikes are {tally.TOO_WEAK} alone, so their "
                "dipoles' places are chance. A cluster's average locates them."
            )
        where = "on the rising phase" if phase == "rising" else "at the peak"
        left_out = [f"Left out as bad: {names}"] if (names := self.left_out(rows)) else []
        return replace(dipoles, comments=(f"Spikes fitted {where}", *left_out))

    def check(self, dipoles: Dipoles, fitter: DipoleFitter) -> None:
        """Warn of the reasons to doubt `dipoles`, which are in the head of `fitter`."""
        check_dipoles(dipoles, fitter, self._limits)
        check_inside(dipoles, fitter, self._limits)

    def left_out(self, rows: Array) -> str:
        """Return the names of the channels that were found broken in the runs of `rows`."""
        asked = (
            (self.runs[self.spikes.run[k]], self.channels_for(self.spikes.notes[k])) for k in rows
        )
        sounds = (run.sound(run.modality(channels)) for run, channels in dict.fromkeys(asked))
        return ", ".join(dict.fromkeys(name for each in sounds for name in each.left_out))

    def inspect(self, moment: Moment, note: SpikeNote, phase: fit.Phase = "peak") -> Findings:
        """Return the spike at a `moment` as one finding, fitted as its `note` says.

        The finding's times count from the moment, and its one member's from the start of the run.
        Its path ends at the sample that was fitted, or for the rising phase at the peak.
        """
        review.sample_of(self.spikes, moment)
        run, pose = self.placement(moment)
        fitter = self.runs[run].fitter(self.channels_for(note), pose)
        windows = self.runs[run].sound(fitter.modality).windows
        before, near, rise = map(windows.samples, (BEFORE, review.SAME_SPIKE, fit.LONGEST_RISE))
        mark, sfreq = windows.samples(moment.time), windows.recording.sfreq
        [data] = windows.around(np.array([mark]), before, windows.samples(AFTER))
        name = f"Spike at {review.moment_title(self.spikes, moment)}"
        evoked = Evoked(name, fitter.sensors, data, sfreq, -before / sfreq, 1, windows.baseline)
        first, peak, at = before - near - rise, before, before
        if not note.is_pinned:
            span = slice(first, before + near + 1)
            white = fitter.whiten(data[:, span], evoked.times[span])[None]
            at = peak = first + rise + fit.fitted_at(fitter, white[:, rise:], 0)[0]
            at = first + fit.fitted_at(fitter, white, rise)[0] if phase == "rising" else at
        flank = slice(peak - rise, peak + 1)
        path = fit.path_to_peak(fitter, data[:, flank], evoked.times[flank])
        dipole = path.pick([-1]) if at == peak else fitter.fit(data[:, [at]], evoked.times[[at]])
        self.check(dipole, fitter)
        timed = replace(dipole, time=dipole.time + mark / sfreq, end=dipole.end + mark / sfreq)
        details = {"Run": run + 1, "Type": note.type, "Side": tally.stray_sides(dipole)[0]}
        if tally.is_located(dipole)[0]:
            if dipole.reach[0] <= tally.WITHIN_A_LOBE:
                details["Lobe"] = self.lobe_at(dipole.position[0])
            details |= fit.path_details(path)
        else:
            warn(f"This spike is {tally.TOO_WEAK} alone: noise would give as good a dipole.")
        return Findings(
            TITLE,
            replace(dipole, reviews=(Review(name=name),)),
            (evoked,),
            (details,),
            (self.of_run(timed, run),),
            paths=(path,),
            durations=self.durations,
        )


def _poses(windows: Windows, given: HeadPositions | None) -> Poses:
    recording = windows.recording
    return Poses(recording.sensors.device_to_head, followed(recording, given))
