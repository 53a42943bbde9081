"""A multi-dipole model of an average while it is being built and edited."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, DipoleModel, Dipoles, Evoked
from workbench.core.data.geometry import unit
from workbench.core.dipoles.checks import Limits, check_data, check_dipoles, check_inside
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models import music
from workbench.core.dipoles.models.model import check_sources, model_of, most_dipoles, search_of
from workbench.core.dipoles.models.order import proposed
from workbench.core.dipoles.models.search import (
    ALIKE,
    MultiSearch,
    Sources,
    compressed,
    likeness,
    unmixing,
)
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.noise.broken_channels import broken_channels

_DIPOLAR, _WORTH_ADDING = 0.4, 0.03
_ROUNDS = 3
SYNTAX = "'add MS' (from the residual then), 'off N', 'on N', 'remove N', 'refit', 'refit FROM TO'"


class Seeds(NamedTuple):
    """Dipoles to start from, which (k,) are `enabled`, and the `times` (k,) of their fits."""

    sources: Sources
    enabled: Array
    times: Array


def seeds(given: Sequence[Dipoles | DipoleModel]) -> Seeds:
    """Take the dipoles of fits and models. A track gives its best; a rejected one is off."""
    sources, enabled, times = Sources.none(), list[bool](), list[float]()
    for each in given:
        dipoles = each.dipoles if isinstance(each, DipoleModel) else each
        on = np.array([dipoles.review(k).verdict != "rejected" for k in range(len(dipoles))], bool)
        rows = np.arange(len(dipoles))
        if isinstance(each, DipoleModel):
            on &= each.enabled
        elif dipoles.are_alternatives:  # The last rests on most.
            rows = rows[[np.argmax(rows + len(rows) * on)]]
        elif _is_track(dipoles):
            rows = rows[[np.argmax(np.nan_to_num(dipoles.g) + on)]]
        sources += Sources(dipoles.position, unit(dipoles.moment)).pick(rows)
        enabled += on[rows].tolist()
        times += dipoles.time[rows].tolist()
    return Seeds(sources, np.array(enabled, bool), np.array(times))


def _is_track(dipoles: Dipoles) -> bool:
    """Whether these are fits to one sample after another, rather than separate sources."""
    if len(dipoles) < 2 or np.ptp(dipoles.index) or (np.diff(dipoles.time) <= 0).any():
        return False
    moves = np.linalg.norm(np.diff(dipoles.position, axis=0), axis=1)
    even = len(dipoles) > 5 and np.diff(dipoles.time).std() < 1e-4
    return bool(even or (np.median(moves) < 0.01 and np.diff(dipoles.time).max() < 0.012))


def _around(chosen: Array, sample: int) -> Array:
    """The unbroken run of `chosen` samples that holds `sample`."""
    runs = np.cumsum(~chosen)
    return np.flatnonzero(chosen & (runs == runs[sample]))


class Draft:
    """`span` (s) is what is fitted. By default that is all that follows the stimulus, but a refit
    that `narrows` keeps to the times at which the dipoles are active.

    Noise that was measured in the baseline makes that look quieter than it is. A `judge`, which
    weighs the same data otherwise, then tells how many sources stand out.
    """

    def __init__(
        self,
        fitter: DipoleFitter,
        evoked: Evoked,
        span: tuple[float, float] | None,
        limits: Limits,
        narrows: bool = False,
        judge: "Draft | None" = None,
    ) -> None:
        self._judge = judge
        self._rigid, self._limits, self._narrows = fitter, limits, narrows and span is None
        self.fitter, self.evoked, self.search = fitter, evoked, search_of(fitter)
        self.white = fitter.whiten(evoked.data, evoked.times)
        self.sources, self.enabled, self._times = Sources.none(), np.zeros(0, bool), np.zeros(0)
        self._choose(span)

    def _choose(self, span: tuple[float, float] | None) -> None:
        times = self.evoked.times
        if span and span[1] < span[0]:
            raise InputError(
                f"The span ends ({span[1] * 1e3:g} ms) before it begins ({span[0] * 1e3:g} ms)."
            )
        first, last = map(self.evoked.sample_at, span) if span else (np.argmax(times >= 0), None)
        self.fitted = slice(int(first), None if last is None else last + 1)
        self.data = self.white[self.fitted]
        if not self.data.any():
            raise InputError("The field is zero on the selected channels in that span.")
        begin, end = self.evoked.baseline or (times[0], 0.0)
        outside = np.ones(len(times), bool)
        outside[self.fitted] = False
        self.quiet = self.white[outside & ((times < 0) | (times >= begin) & (times <= end))]

    def start(
        self, sources: Sources, enabled: Array | None = None, times: Array | None = None
    ) -> None:
        """Take these dipoles as they are. `times` (k,) are when each is known to be active."""
        if len(sources):
            check_sources(self.fitter, sources)
        self.sources = sources
        self.enabled = np.ones(len(sources), bool) if enabled is None else enabled
        self._times = np.full(len(sources), np.nan) if times is None else times
        self._adapt()

    def propose(self, most: int) -> None:
        """Start from as many dipoles as stand out from the noise, up to `most`; refuse if none."""
        self._propose(min(most, most_dipoles(self.fitter)))
        if not len(self.sources):
            rows = [
                row
                for row in broken_channels(self.evoked, self.fitter.rows)
                if row in self.fitter.rows
            ]
            raise InputError(
                "No source stands out from the noise. "
                + (
                    f"Mark bad what looks broken: {listing(self.evoked.sensors.names_of(rows))}."
                    if rows
                    else "Average more trials, or narrow the span or the channels to the response."
                )
            )

    def _propose(self, most: int) -> None:
        if not self._judge:
            self.start(proposed(self.search, self.data, self.quiet, most, self.settled))
            return
        self._judge._propose(most)
        self.start(self._judge.sources)
        if len(self.sources):
            self._refit()

    def settled(self, sources: Sources) -> tuple[MultiSearch, Sources]:
        """Start from `sources`, and fit them anew with the skull's shape if the head adapts."""
        self.start(sources)
        self._settle()
        return self.search, self.sources

    def _waveforms(self) -> tuple[Array, Array]:
        """The strengths (k, samples) of the dipoles that are on, and the sample (k,) of each one's
        peak: that which it was fitted on, or else its highest in the span."""
        fields = self.search.fields(self.sources.pick(self.enabled))
        waveforms, times = (self.white @ unmixing(fields)).T, self.evoked.times
        sizes = np.abs(waveforms)
        peaks = np.arange(len(times))[self.fitted][sizes[:, self.fitted].argmax(axis=1)]
        for row, time in enumerate(self._times[self.enabled]):
            if times[0] <= time <= times[-1]:
                peak = self.evoked.sample_at(time)
                lobe = _around(sizes[row] >= sizes[row, peak], peak)
                peaks[row] = lobe[sizes[row, lobe].argmax()]
        return waveforms, peaks

    def _adapt(self) -> None:
        """Give the head model the errors that suit the fields at the dipoles' peaks."""
        if not (self._rigid.adapts and self.enabled.any()):
            return
        active, (waveforms, peaks) = self.sources.pick(self.enabled), self._waveforms()
        peaks = np.unique(peaks)
        moments = waveforms.T[peaks, :, None] * active.directions
        amounts = self._rigid.errors.shape_from(self.white[peaks], active.positions, moments)
        self.fitter = self._rigid.reshaped(amounts)
        self.search = search_of(self.fitter)

    def _settle(self) -> None:
        for _ in range(_ROUNDS * self._rigid.adapts):
            self._adapt()
            moved = self.search.refined(compressed(self.data), self.sources.pick(self.enabled))
            if likeness(self.search.fields(moved)).max() <= ALIKE:
                self._move(moved)

    def _narrow(self) -> None:
        """Keep the samples at which some dipole has half of its peak strength or more."""
        (waveforms, peaks), active = self._waveforms(), np.zeros(len(self.white), bool)
        for waveform, peak in zip(waveforms, peaks, strict=True):
            active[_around(waveform * waveform[peak] >= waveform[peak] ** 2 / 2, peak)] = True
        first, last = self.evoked.times[active][[0, -1]]
        self._choose((first, last))
        self.data = self.white[active]

    def spectrum(self) -> tuple[Array, Array, int]:
        """The span's singular values, their fields, and how many stand above the noise."""
        values, fields = music.components(self.data)
        if self._judge:
            return values, fields, self._judge.spectrum()[2]
        return values, fields, music.signal_rank(values, len(self.data), self.quiet)

    def edit(self, text: str) -> None:
        verb, *words = text.lower().split() or [""]
        try:
            numbers = [float(word) for word in words]
        except ValueError:
            numbers = [np.nan]
        match [verb, *numbers] if np.isfinite(numbers).all() else []:
            case ["add", float(time)]:
                self._add(time / 1e3)
            case ["on" | "off", float(number)]:
                self.enabled[self._row(number)] = verb == "on"
            case ["remove", float(number)]:
                kept = np.arange(len(self.sources)) != self._row(number)
                self.start(self.sources.pick(kept), self.enabled[kept], self._times[kept])
            case ["refit"]:
                self._refit()
            case ["refit", float(begin), float(end)]:
                self._choose((begin / 1e3, end / 1e3))
                self._narrows = False
                self._refit()
            case _:
                raise InputError(f"{text!r} is no edit of a model. Use {SYNTAX}.")

    def _row(self, number: float) -> int:
        if number not in range(1, len(self.sources) + 1):
            raise InputError(f"There is no dipole {number:g}: the model has {len(self.sources)}.")
        return int(number) - 1

    def _add(self, time: float) -> None:
        sample = self.white[[self.evoked.sample_at(time)]]
        if not sample.any():
            raise InputError("The field is zero on the selected channels at that time.")
        present, before = self.sources.pick(self.enabled), (self.sources, self.enabled, self._times)
        added = self.search.extended(sample, present).pick([-1])
        for done in range(1 + _ROUNDS * self._rigid.adapts):
            if done:
                added = self.search.refined(sample, present + added, len(present)).pick([-1])
            self.start(before[0] + added, np.r_[before[1], True], np.r_[before[2], time])

    def _refit(self) -> None:
        if not self.enabled.any():
            raise InputError("No dipole is on, so there is nothing to refit. Switch one on.")
        if self._narrows:
            self._narrow()
        self._move(self.search.relocated(compressed(self.data), self.sources.pick(self.enabled)))
        self._settle()

    def _move(self, moved: Sources) -> None:
        rows = np.arange(len(self.sources))
        rows[self.enabled] = len(rows) + np.arange(len(moved))
        self.sources = (self.sources + moved).pick(rows)

    def _check_residual(self) -> None:
        data, active = compressed(self.data), self.sources.pick(self.enabled)
        gain, left = self.search.scan(data, active)[0].max(), self.search.residual(data, active)
        share = gain / (self.data**2).sum()
        if gain > _DIPOLAR * (left**2).sum() and share > _WORTH_ADDING:
            warn(
                f"The residual still looks dipolar: one more dipole would explain {share:.0%} of "
                "the field. It may be synchronous with another; add it, and refit."
            )

    def finished(self, edits: Sequence[str] = ()) -> DipoleModel:
        for text in edits:
            self.edit(text)
        if not len(self.sources):
            raise InputError("The model has no dipole. Give dipoles, or an edit such as 'add 90'.")
        model = model_of(
            self.fitter,
            self.sources,
            self.enabled,
            self.evoked.times,
            [self.white],
            self.evoked.data.T.__getitem__,
            self.fitted,
            self.evoked.name,
        )
        check_data(self.evoked, self.fitter.rows)
        if self.enabled.any():
            active = model.dipoles.pick(self.enabled)
            check_dipoles(active, self.fitter, self._limits)
            check_inside(active, self.fitter, self._limits)
            self._check_residual()
        values, _, rank = self.spectrum()
        return replace(model, singular_values=values, subspace=rank)


def music_model(
    draft: Draft, recursive: bool, subspace: int | None, least: float, edits: Sequence[str]
) -> DipoleModel:
    """Return the model of the peaks of MUSIC, or of RAP-MUSIC if `recursive`, after the `edits`.

    Peaks need a subspace correlation of `least` (0 to 1). `subspace` is the number of signals.
    """
    values, fields, automatic = draft.spectrum()
    most = min(most_dipoles(draft.fitter), int((values > 1e-7 * values[0]).sum()))
    rank = subspace or min(automatic, most)
    if not rank:
        raise InputError("No singular value stands out from the noise. Give the subspace yourself.")
    if rank > most:
        raise InputError(f"These channels and times allow a subspace of {most}, not {rank}.")
    scan = music.rap_music if recursive else music.music_peaks
    sources, correlations = scan(draft.search, fields[:rank])
    if draft.fitter.adapts:  # Scan again in the skull that suits the peaks.
        draft.settled(sources.pick(correlations >= min(least, correlations.max())))
        sources, correlations = scan(draft.search, fields[:rank])
    kept = correlations >= least
    if kept.sum() < rank and not edits:
        warn(
            f"{kept.sum()} of {rank} MUSIC peaks reach a correlation of {least * 100:g}%"
            f"{'' if kept.any() else ', and the best is shown'}. The subspace may hold noise, or "
            "synchronous sources, which MUSIC cannot find: propose a model instead."
        )
    kept[correlations.argmax()] = True
    draft.start(sources.pick(kept))
    model = replace(draft.finished(edits), subspace=rank)
    return model if edits else replace(model, correlations=correlations[kept])
