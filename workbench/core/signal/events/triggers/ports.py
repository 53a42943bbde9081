"""Which channels carry triggers, and the codes on each port."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Recording, Sensors
from workbench.core.data.kinds import name_key
from workbench.core.errors import listing
from workbench.core.feedback import note, tracked
from workbench.core.running.parallel import in_order
from workbench.core.signal.events.triggers.analog import find_pulses, skips_of
from workbench.core.signal.events.triggers.rest import Polarity, from_rest, resting_bits

_FIRST_PORTS = ("STI101", "STI014", "UPPT001", "STIM", "TRIGGER")
# mne calls 4D's RESPONSE channel STI 013.
_SECOND_PORTS = ("STI102", "UPPT002", "RESPONSE", "STI013")
# These may only repeat other channels, under other codes.
_SUMMARIES = ("STI014", "STIM")
# Neuromag's head coils and the state of its electronics.
_NO_STIMULI = re.compile(r"STI[23]\d\d|SYS\d+")
_LEAST_VOLTS, _LEAST_KIT_VOLTS = 0.5, 1.5
_LINE_HEIGHTS = (1, 5)
_SAME_MOMENT = 2  # Samples.


class Port(NamedTuple):
    """The `samples` (n,) at which the code changes, from sample 0, and the new `codes` (n,)."""

    name: str
    samples: Array
    codes: Array

    @classmethod
    def of(cls, name: str, samples: Array, codes: Array) -> "Port":
        """Leaves out what changes nothing. Of two codes at one sample, the later counts."""
        is_last = np.diff(samples, append=samples[-1] + 1) > 0
        samples, codes = samples[is_last], codes[is_last]
        changed = np.diff(codes, prepend=~codes[0]) != 0
        return cls(name, samples[changed], codes[changed])

    def held_over(self, start: int, stop: int, length: int) -> "Port":
        """With the code before sample `start` held until `stop`, of `length` samples in all."""
        before, after = self.samples < start, self.samples > stop
        if stop >= length:
            return Port(self.name, self.samples[before], self.codes[before]) if start > 0 else self
        samples = np.r_[self.samples[before], stop if start > 0 else 0, self.samples[after]]
        codes = np.r_[self.codes[before], self.at(np.array([stop])), self.codes[after]]
        return Port.of(self.name, samples, codes)

    def at(self, samples: Array) -> Array:
        return self.codes[np.searchsorted(self.samples, samples, "right") - 1]


class _Scan(NamedTuple):
    """A channel's range, and its signed codes unless it is analog."""

    row: int
    extent: float
    port: Port | None


def stimulus_rows(sensors: Sensors) -> list[int]:
    """The rows of the trigger channels that may carry stimuli or responses."""
    rows = sensors.of_kind("stim", with_bads=True).tolist()
    return [row for row in rows if not _NO_STIMULI.fullmatch(name_key(sensors.names[row]))]


def _lines(sensors: Sensors) -> dict[int, int]:
    """The rows of the single lines, each with the bit that it stands for."""
    lines = {
        row: int(number[1]) - 1
        for row in stimulus_rows(sensors)
        if (number := re.fullmatch(r"(?:STI|TRG_)0(0[1-9]|1[0-6])", name_key(sensors.names[row])))
    }
    lines |= {
        row: int(number[1]) - 1
        for row in stimulus_rows(sensors)
        if (number := re.fullmatch(r"NI-TRIG-?([1-8])", name_key(sensors.names[row])))
    }
    bits = {*lines.values()}
    # Numbers 13 and 14 are lines like the others only among their neighbours.
    ports = set() if bits >= {11, 12} else {13} if bits - {12, 13} else {12, 13}
    lines = {row: bit for row, bit in lines.items() if bit not in ports}
    if sensors.system == "KIT" and not lines:
        inputs = sensors.of_kind("misc", with_bads=True).tolist()[:31]
        return {row: bit for bit, row in enumerate(inputs)}
    return lines if len(bits) > 1 else {}


def _is_port(name: str) -> bool:
    return name_key(name) in _FIRST_PORTS + _SECOND_PORTS


def _scanned(recording: Recording, rows: Sequence[int], mask: int | None) -> list[_Scan]:
    """One pass over the channels. The changes of an analog one are not kept."""
    if not rows:
        return []
    sensors, blocks = recording.sensors, recording.blocks(8 * len(rows))
    found: dict[int, list[tuple[Array, Array]]] = {row: [] for row in rows}
    lows, highs = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    read = in_order(lambda ends: recording.source.read(ends[0], ends[1], np.array(rows)), blocks)
    for (start, _), stored in zip(tracked(blocks), read, strict=True):
        lows, highs = (
            np.fmin(lows, np.fmin.reduce(stored, 1)),
            np.fmax(highs, np.fmax.reduce(stored, 1)),
        )
        for row, samples in zip(rows, stored, strict=True):
            if row not in found:
                continue
            changed = np.flatnonzero(np.r_[True, samples[1:] != samples[:-1]])
            levels = np.nan_to_num(samples[changed], posinf=0, neginf=0)
            whole, is_port = np.rint(levels), _is_port(sensors.names[row])
            is_whole = np.abs(levels - whole) <= (0.2 if is_port else 1e-4 * np.abs(whole))
            is_new = np.diff(whole, prepend=np.nan) != 0
            # The counts of a converter are whole numbers too, but never still.
            most = 0.5 if sensors.kinds[row] == "stim" else 0.1
            is_restless = is_new.sum() > max(most * len(samples), 100) and not (mask or is_port)
            if is_restless or not is_whole.all():
                del found[row]
            else:
                found[row].append((start + changed[is_new], whole[is_new].astype(np.int64)))
    ports = {
        row: Port.of(sensors.names[row], *map(np.concatenate, zip(*parts, strict=True)))
        for row, parts in found.items()
    }
    for start, stop in skips_of(recording).tolist():
        ports = {
            row: each.held_over(start, stop, recording.n_samples) for row, each in ports.items()
        }
    return [
        _Scan(row, extent, ports.get(row)) for row, extent in zip(rows, highs - lows, strict=True)
    ]


def _unsigned(values: Array) -> Array:
    """Undo the sign that the top bit of a 16- or 32-bit port gives."""
    return np.where(values < -(2**15), values + 2**32, np.where(values < 0, values + 2**16, values))


def _repeats(port: Port, others: Sequence[Port]) -> bool:
    """Whether one of the `others` changes whenever `port` starts a code."""
    if not others:
        return False
    onsets = port.samples[port.codes != 0]
    changes = np.sort(np.concatenate([other.samples for other in others]))
    before = np.searchsorted(changes, onsets - _SAME_MOMENT)
    return bool((np.searchsorted(changes, onsets + _SAME_MOMENT, "right") > before).all())


class PortReader:
    """Reads the ports of a recording, with the bits of `mask` alone and with 0 for rest."""

    def __init__(
        self, recording: Recording, mask: int | None = None, polarity: Polarity = "auto"
    ) -> None:
        self._recording, self._mask, self._polarity = recording, mask, polarity
        self._sensors = recording.sensors

    def named(self, channel: str) -> Port:
        [scan] = _scanned(self._recording, [self._sensors.index(channel)], self._mask)
        return self._port(scan)

    def in_use(self) -> list[Port]:
        """The ports on which something happens, the stimulus port first."""
        sensors, lines = self._sensors, _lines(self._sensors)
        rows = {name_key(sensors.names[row]): row for row in stimulus_rows(sensors)}
        known = [rows[key] for key in _FIRST_PORTS + _SECOND_PORTS if key in rows]
        known = [row for row in known if row not in lines]
        # The upper lines may be those of a second box, which the first port leaves out.
        upper = [row for row, bit in lines.items() if 8 <= bit < 16]
        scans = _scanned(self._recording, known + upper, self._mask)
        ports = self._added([], scans[: len(known)])
        has_first = any(name_key(port.name) in _FIRST_PORTS for port in ports)
        lower = [] if has_first else [row for row in lines if row not in upper]
        scans = _scanned(self._recording, lower, self._mask) + scans[len(known) :]
        built = self._from_lines(scans, lines, ports)
        if built and known and not ports:
            note("The combined trigger channel is silent, so codes were built from the lines.")
        ports = ports + built if has_first else built + ports
        others = [] if ports else [row for row in rows.values() if row not in {*known, *lines}]
        return self._added(ports, _scanned(self._recording, others, self._mask))

    def _added(self, ports: list[Port], scans: Sequence[_Scan]) -> list[Port]:
        ports = list(ports)
        for port in map(self._port, scans):
            is_copy = any(
                np.array_equal(port.samples, other.samples)
                and np.array_equal(port.codes, other.codes)
                for other in ports
            ) or (name_key(port.name) in _SUMMARIES and _repeats(port, ports))
            if port.codes.any() and not is_copy:
                ports.append(port)
        return ports

    def _masked(self, port: Port) -> Port:
        return Port.of(port.name, port.samples, port.codes & (self._mask or -1))

    def _port(self, scan: _Scan) -> Port:
        name, port = self._sensors.names[scan.row], scan.port
        if port is None or (self._sensors.kinds[scan.row] != "stim" and port.codes.min() < 0):
            is_logic = _is_port(name) or scan.row in _lines(self._sensors)
            least = _LEAST_VOLTS if is_logic and self._sensors.kinds[scan.row] == "stim" else 0.0
            return self._masked(self._analog(scan, least))
        return self._from_rest(self._masked(port._replace(codes=_unsigned(port.codes))))

    def _from_rest(self, port: Port) -> Port:
        lengths = np.diff(port.samples, append=self._recording.n_samples)
        # mne counts a KIT line as set while it is low, but laboratories wire them either way.
        is_kit = self._sensors.system == "KIT" and name_key(port.name) == "STI014"
        if is_kit and self._polarity == "auto":
            resting = resting_bits(port.codes, lengths)
            codes = port.codes ^ resting
        else:
            codes, resting = from_rest(port.codes, lengths, self._recording.sfreq, self._polarity)
        if resting and codes.any():
            note(f"{port.name} rests at code {resting}; events are where it leaves that code.")
        return Port.of(port.name, port.samples, codes)

    def _analog(self, scan: _Scan, least: float, is_line: bool = False) -> Port:
        name = self._sensors.names[scan.row]
        if not scan.extent > least:
            return Port(name, *np.zeros((2, 1), np.int64))
        has_codes = _is_port(name) and not is_line
        pulses = find_pulses(self._recording, scan.row, self._polarity, least, has_codes)
        codes, whole = pulses.levels(), np.rint(pulses.heights).astype(np.int64)
        if is_line:
            codes = np.ones_like(codes)
        elif has_codes and whole.all() and np.allclose(pulses.heights, whole, 0.01, 0.2):
            codes = whole
        elif codes.max(initial=0) > 1:
            heights = (f"{np.median(pulses.heights[codes == k]):.3g}" for k in np.unique(codes))
            note(f"{name} has pulses of the heights {listing(heights)}: codes 1 to {codes.max()}.")
        if pulses.joined:
            note(f"{name} flickers in {pulses.joined} of its pulses; each is one event.")
        samples = np.r_[0, np.c_[pulses.onsets, pulses.ends].ravel()]
        inside = samples < self._recording.n_samples
        return Port.of(name, samples[inside], np.r_[0, np.c_[codes, 0 * codes].ravel()][inside])

    def _from_lines(
        self, scans: Sequence[_Scan], bits: dict[int, int], ports: Sequence[Port]
    ) -> list[Port]:
        """The port that single lines make up, and each numbered line that holds whole codes."""
        scans = sorted((scan for scan in scans if scan.extent > 0), key=lambda scan: bits[scan.row])
        coded = list(self._with_codes(scans, bits))
        whole = [self._port(scan) for scan in scans if scan.row in coded]
        whole = [port for port in whole if port.codes.any() and not _repeats(port, ports)]
        lines = {
            1 << bits[scan.row]: self._line(scan)
            for scan in scans
            if scan.row not in coded and (self._mask or -1) >> bits[scan.row] & 1
        }
        lines = {
            value: line
            for value, line in lines.items()
            if line.codes.any() and not _repeats(line, [*ports, *whole])
        }
        if not lines:
            return whole
        samples = np.unique(np.concatenate([line.samples for line in lines.values()]))
        codes = np.sum([value * line.at(samples) for value, line in lines.items()], axis=0)
        return [*whole, Port("lines", samples, codes)]

    def _with_codes(self, scans: Sequence[_Scan], bits: dict[int, int]) -> Iterator[int]:
        """A line has two levels, and a height of 1, of 5 V, of its bit or like the others'."""
        for scan in scans:
            if scan.port is None or self._sensors.kinds[scan.row] != "stim":
                continue
            is_like_all = len(scans) > 1 and all(each.extent == scan.extent for each in scans)
            is_usual = round(scan.extent) in (*_LINE_HEIGHTS, 1 << bits[scan.row])
            if len(np.unique(scan.port.codes)) > 2 or not (is_usual or is_like_all):
                yield scan.row

    def _line(self, scan: _Scan) -> Port:
        """1 while the line is active."""
        port = scan.port
        if port is None or self._sensors.kinds[scan.row] != "stim":
            is_trigger = self._sensors.kinds[scan.row] == "stim"
            return self._analog(scan, _LEAST_VOLTS if is_trigger else _LEAST_KIT_VOLTS, True)
        size = np.abs(port.codes)
        return self._from_rest(port._replace(codes=(size > size.min()).astype(np.int64)))


def trigger_changes(recording: Recording, channel: str | None = None) -> tuple[Array, Array]:
    """The samples (n,) at which a port's code changes, from sample 0, and the new codes (n,).

    The codes are as stored, whatever the port rests at. Without a `channel` it is the first in use.
    """
    reader = PortReader(recording, polarity="high")
    ports = reader.in_use() if channel is None else [reader.named(channel)]
    return ports[0][1:] if ports else (np.zeros(1, np.int64), np.zeros(1, np.int64))
