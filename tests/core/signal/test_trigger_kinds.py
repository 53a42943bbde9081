"""Triggers as laboratories wire them: second ports, inverted lines and analog pulses."""

from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy.signal

from tests.support.simulate import plain_raw, recording_of
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")
ONSETS, LATER = [1000, 2000, 3000], [1500, 2500]
TIMES = np.arange(6000) / 1000


def pulses(code, at=ONSETS, rest=0.0, width=40, length=6000):
    line = np.full(length, float(rest))
    for sample in at:
        line[sample : sample + width] = code
    return line


def noise(size, seed=1, length=6000):
    return np.random.default_rng(seed).normal(size=length) * size


def recording(lines, kind="stim"):
    return recording_of(plain_raw(list(lines.values()), kind, 1000.0, list(lines)))


def by_name(events):
    return {
        events.name_of(k): events.samples[events.codes == k].tolist() for k in events.histogram()
    }


def found(lines, kind="stim", **options):
    return by_name(api.find_events(recording(lines, kind), **options))


def lines(numbers, **active):
    return {f"STI{number:03}": pulses(0) for number in numbers} | active


SILENT, COILS = pulses(0), pulses(3840, [0], width=5000)
PORTS = {
    "second": ({"STI101": SILENT, "STI102": pulses(4)}, {"4": ONSETS}),
    "both": ({"STI101": pulses(1), "STI102": pulses(4, LATER)}, {"1": ONSETS, "STI102:4": LATER}),
    "equal codes": (
        {"STI102": pulses(4, LATER), "STI101": pulses(4)},
        {"4": ONSETS, "STI102:4": LATER},
    ),
    "mirrored": ({"STI101": pulses(4), "STI102": pulses(4)}, {"4": ONSETS}),
    "coils": ({"STI201": COILS, "SYS201": COILS, "STI301": noise(9), "STI101": SILENT}, {}),
    "coils first": ({"STI201": COILS, "Trig": pulses(7)}, {"7": ONSETS}),
    "lines that repeat": (
        lines([1, 9], STI003=pulses(5)) | {"STI101": SILENT, "STI102": pulses(4)},
        {"4": ONSETS},
    ),
    "upper lines": (
        lines(range(9, 17), STI009=pulses(5), STI014=pulses(5, LATER)),
        {"256": ONSETS, "8192": LATER},
    ),
    "upper lines beside a port": (
        lines([1, 9], STI010=pulses(5, LATER), STI101=pulses(2)),
        {"2": ONSETS, "lines:512": LATER},
    ),
    "codes on a line": (
        lines([1], STI002=pulses(3) + pulses(5, LATER)),
        {"3": ONSETS, "5": LATER},
    ),
    "CTF": (
        {"UPPT001": pulses(1), "UPPT002": pulses(1, LATER), "STIM": pulses(65536)},
        {"1": ONSETS, "UPPT002:1": LATER},
    ),
    "4D": (
        {"RESPONSE": pulses(2, LATER), "TRIGGER": pulses(2)},
        {"2": ONSETS, "RESPONSE:2": LATER},
    ),
    "4D by mne": ({"STI 013": pulses(2, LATER), "STI 014": SILENT}, {"2": LATER}),
    "Artemis": (
        {"TRG_001": noise(0.01), "TRG_002": pulses(3.3) + noise(0.01)},
        {"2": ONSETS},
    ),
    "noisy codes": (
        {"STI101": pulses(1) + pulses(64, LATER) + noise(0.06)},
        {"1": ONSETS, "64": LATER},
    ),
}
HELD = pulses(1, [0, 1000, 3000, 4000, 5010], width=990) + pulses(2, [2000], width=990)
LEVELS = {
    "active low": (pulses(0, rest=1), {"1": ONSETS}),
    "idle 255": (pulses(254, rest=255) - pulses(6, LATER), {"1": ONSETS, "6": LATER}),
    "codes over 255": (pulses(4, rest=255), {"4": ONSETS}),
    "idle set late": (pulses(253, rest=255) * (TIMES > 0.3), {"2": ONSETS}),
    "one inverted bit": (pulses(0, rest=128) + pulses(3, LATER), {"128": ONSETS, "3": LATER}),
    "starts in a dip": (pulses(0, [0, *ONSETS], rest=1), {"1": [0, *ONSETS]}),
    "long dips": (pulses(0, rest=1, width=450), {"1": ONSETS}),
    "a stuck bit": (pulses(260, rest=256), {"260": ONSETS}),
    "long pulses": (pulses(1, [50, 2050, 4050], width=1900), {"1": [50, 2050, 4050]}),
    "blocks from the start": (pulses(1, [0, 2000, 4000], width=1500), {"1": [0, 2000, 4000]}),
    "blocks to the end": (pulses(1, [0, 2400, 4800], width=1600), {"1": [0, 2400, 4800]}),
    "255 until cleared": (pulses(255, [0], width=900) + pulses(1), {"255": [0], "1": ONSETS}),
    "held codes": (HELD, {"1": [0, 1000, 3000, 4000, 5010], "2": [2000]}),
}


@pytest.mark.parametrize("name", PORTS)
def test_ports(name):
    assert found(PORTS[name][0]) == PORTS[name][1]


@pytest.mark.parametrize("name", LEVELS)
def test_the_resting_level(name):
    assert found({"STI101": LEVELS[name][0]}) == LEVELS[name][1]


def test_polarity_can_be_given():
    assert found({"STI101": pulses(0, rest=1)}, polarity="high") == {"1": [0, 1040, 2040, 3040]}
    blocks = {"STI101": pulses(0, [500, 2500, 4500], 1, 1400)}
    assert found(blocks, polarity="low") == {"1": [500, 2500, 4500]}


@pytest.mark.parametrize("size", [0, 0.02])
def test_an_inverted_single_line(size):
    wired = {"STI001": pulses(0, rest=5), "STI002": pulses(5, LATER), "STI003": pulses(5, rest=5)}
    assert found({k: v + noise(size) for k, v in wired.items()}) == {"1": ONSETS, "2": LATER}


@pytest.mark.parametrize("line", [pulses(254, rest=255), pulses(0.4, rest=3.3) + noise(0.01)])
def test_a_pause_of_the_acquisition_is_no_pulse(line):
    paused = recording({"STI001": np.where((TIMES >= 4) & (TIMES < 4.5), 0, line)})
    paused = replace(paused, annotations=(api.Annotation(4, 0.5, "BAD_ACQ_SKIP"),))
    assert by_name(api.find_events(paused)) == {"1": ONSETS}


def test_a_mask_that_pools_two_ports_says_so():
    with pytest.warns(api.WorkbenchWarning, match="pools 4, STI102:4"):
        api.find_events(recording(PORTS["equal codes"][0]), edit=["mask 255"])


def test_whole_codes_on_a_numbered_line(data):
    path = data / "other-systems/bti-export/exported4D_linux_raw.fif"
    theirs = mne.find_events(mne.io.read_raw(path, verbose="error"), "STI 002", verbose="error")
    assert by_name(api.find_events(path)) == {"768": theirs[:, 0].tolist()} and len(theirs) == 15


def test_kit_lines_beyond_the_first_eight(data):
    kit = api.read(data / "other-systems/kit/test.sqd")
    samples = kit.read()
    samples[kit.sensors.index("MISC 010")] -= pulses(4.9, [500, 900], length=2000)
    source = recording_of(plain_raw(samples)).source
    assert by_name(api.find_events(replace(kit, source=source))) == {
        "1": [269, 1552],
        "lines:512": [500, 900],
    }


def filtered(line, hertz, damping):
    """As a second-order system answers, with its delay taken out."""
    omega = 2 * np.pi * hertz
    b, a = scipy.signal.bilinear([omega**2], [1, 2 * damping * omega, omega**2], 1000)
    delay = np.argmax(scipy.signal.lfilter(b, a, np.ones(500)) >= 0.5)
    return np.roll(scipy.signal.lfilter(b, a, line), -delay)


ANALOG = {
    "plain": pulses(1),
    "brief": pulses(1, width=2),
    "long": pulses(1, width=800),
    "noisy": pulses(1) + noise(0.2, 2),
    "hum": pulses(1) + 0.1 * np.sin(2 * np.pi * 50 * TIMES),
    "drift": pulses(1) + 0.6 * TIMES + 0.5 * np.sin(TIMES),
    "long with drift": pulses(1, width=600) + 0.3 * TIMES,
    "ringing": filtered(pulses(1, width=100), 80, 0.15),
    "slow edges": filtered(pulses(1, width=300), 8, 1),
    "flicker": pulses(1, width=200) * (np.arange(6000) % 1000 % 17 < 5),
}


@pytest.mark.parametrize(
    ("gain", "offset"), [(-0.03, 1.7), pytest.param(3e-7, -1e-6, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", ANALOG)
def test_analog_pulses(name, gain, offset):
    line = (ANALOG[name] + noise(0.004)) * gain + offset
    events = found({"MISC001": line}, "misc", channel="MISC001")
    slack = 2 if name in ("noisy", "ringing", "slow edges") else 0
    assert events == {"1": pytest.approx(ONSETS, abs=slack)}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (noise(3), {}),
        (noise(0.01).cumsum() + noise(0.05, 2), {}),
        (pulses(-5), {"1": ONSETS}),
        (pulses(0.4), {"1": ONSETS}),
        (np.rint(pulses(900, rest=2000) + noise(3)), {"1": ONSETS}),
        (pulses(1.2) + pulses(3.1, LATER) + noise(0.01), {"1": ONSETS, "2": LATER}),
        (np.where(abs(TIMES - 4.5) < 0.3, np.nan, pulses(0.5, rest=3.3)), {"1": ONSETS}),
    ],
    ids=["noise", "wander", "whole and negative", "clean", "counts", "two heights", "a gap"],
)
def test_other_analog_channels(line, expected):
    assert found({"MISC001": line}, "misc", channel="MISC001") == expected


@pytest.mark.parametrize(("period", "width"), [(25, 5), (50, 25), (200, 100), (2300, 2000)])
def test_analog_pulses_that_fill_the_recording(period, width):
    onsets = list(range(1300, 8000, period))
    line = pulses(2.5, onsets, width=width, length=9500) + noise(0.02, length=9500)
    assert found({"MISC001": line}, "misc", channel="MISC001") == {"1": onsets}


def test_analog_pulses_are_read_in_blocks():
    onsets = [1000, 312_480, 624_990]  # Blocks end at 312,500 and 625,000.
    line = pulses(-2.5, onsets, length=700_000) + noise(0.01, length=700_000)
    whole, lengths = recording({"MISC001": line}, "misc"), []

    class Counted:
        def read(self, start, stop, rows):
            lengths.append(stop - start)
            return whole.source.read(start, stop, rows)

    events = api.find_events(replace(whole, source=Counted()), "MISC001")
    assert (events.samples.tolist(), events.durations.tolist()) == (onsets, [40] * 3)
    assert max(lengths) == whole.block_length(8) < len(line) / 2
