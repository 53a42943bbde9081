"""Rhythms among artefacts, filters and close stimuli; and field maps over bad channels."""

import numpy as np

from tests.support import spoilt_rhythms as spoilt
from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.heads import REPORTED, true_head
from workbench import api

_SFREQ, _BASELINE = 250.0, (-300, -100)


def _recording(data, head, field, wave, onsets, seed, bursts=()):
    samples = sessions.noise(data, head.info, len(wave), seed, sfreq=_SFREQ)
    spoilt.add_bursts(samples, bursts, 40 * samples.std(axis=1), _SFREQ)
    samples += np.outer(field, wave)
    return recording_of(sessions.raw_of(head.info, samples, onsets, _SFREQ))


def _case(data, head, field, seed):
    """The changes (%) of a suppressed rhythm and at 60 Hz, and a window's end (ms)."""
    planar = np.array(head.info.get_channel_types()) == "grad"
    name = head.info.ch_names[np.abs(field * planar).argmax()]
    field = field * 3e-11 / np.abs(field[planar]).max()
    onsets = 250 + 400 * np.arange(60)
    wave = spoilt.suppressed_beta(onsets[-1] + 400, onsets, _SFREQ, seed)
    recording = _recording(data, head, field, wave, onsets, seed, onsets[[7, 40]])
    beta = spoilt.change(api.tfr(recording, baseline=_BASELINE), name, spoilt.BETA)

    onsets, wave = 250 + 175 * np.arange(100), np.zeros(18_000)
    for onset in onsets:
        wave[onset : onset + 50] = np.hanning(50) * np.sin(2 * np.pi * 35 * np.arange(50) / _SFREQ)
    averages = api.average(_recording(data, head, field / 3, wave, onsets, seed), lowpass=40)
    result = api.tfr(averages, frequencies=(30, 80, 10), baseline=_BASELINE)
    return beta, spoilt.change(result, name, 60, (0.05, 0.15)), result.times[-1] * 1e3


def _maps(data, head, fields):
    """The greatest ratio of a map's peak to the true field's, with a channel broken."""
    ratios = []
    for seed, field in enumerate(fields):
        response = sessions.response_of(field)
        clean = api.average(sessions.session(data, head.info, response, seed, trials=30))
        evoked = clean.condition()
        samples = evoked.data.copy()
        samples[100 + seed] += 2e-10 * np.sin(np.arange(samples.shape[1]))
        broken = api.Averages((api.Evoked("1", evoked.sensors, samples, 200.0, evoked.start, 30),))
        peaks = [np.abs(np.array(api.field_map(e, 100).rows)[:, 4]).max() for e in (broken, clean)]
        ratios.append(peaks[0] / peaks[1])
    return ratios


def figures(data, quick):
    cases, ratios = [], []
    with api.collecting_warnings():
        for name in REPORTED[:1] if quick else REPORTED:
            head = true_head(data, name)
            fields = head.sources(1 if quick else 4, 18)[2]
            cases += [_case(data, head, field, seed) for seed, field in enumerate(fields)]
            ratios += _maps(data, head, fields)
    beta, gamma, ends = np.transpose(cases)
    yield Figure(
        "`tfr` of a rhythm that falls by 75%, with artefacts in 2 of 60 trials",
        f"{beta.min():.0f} to {beta.max():.0f}%",
        "-80 to -70%",
        bool((np.abs(beta + 75) < 5).all()),
    )
    yield Figure(
        "`tfr` at 60 Hz, where nothing changes, of an average low-passed at 40 Hz",
        f"{gamma.min():+.0f} to {gamma.max():+.0f}%",
        "within 25%",
        bool((np.abs(gamma) < 25).all()),
    )
    yield Figure(
        "The end of the window of `tfr`, with stimuli 700 ms apart",
        f"{ends.max():.0f} ms",
        "before 700 ms",
        bool(ends.max() < 700),
    )
    yield Figure(
        "A field map's peak with an unmarked broken channel, over that without",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
        "0.9 to 1.1",
        bool((np.abs(np.array(ratios) - 1) < 0.1).all()),
    )
    if quick:
        return
    caught = lost = total = 0
    for path in spoilt.SYSTEMS.values():
        for seed in range(10, 14):
            recording, _, events = spoilt.spoilt_system(data / path, seed)
            left_out = set(spoilt.rejected(recording, events)[0])
            caught, lost = caught + len(left_out & {4, 17}), lost + len(left_out - {4, 17})
            total += 1
    yield Figure(
        "Rejection on five systems, with drift: artefacts left out; sound trials lost",
        f"{caught} of {2 * total}; {lost} of {28 * total}",
        "all; under 2%",
        caught == 2 * total and lost < 0.02 * 28 * total,
    )
