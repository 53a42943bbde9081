"""The work-up of six runs of ten minutes with head coils, and mne's chain on one run.

`python -m tests.benchmarks.work_up --help` has options for a smaller size, and for keeping the
simulated files.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

from tests.benchmarks.harness import MemoryRow, Row, peak_memory
from tests.benchmarks.long_visit import SPIKES, long_visit
from workbench import api
from workbench.core.running.parallel import thread_count


def _alone(study, t1, *runs):
    """In a process of its own. The T1 is segmented first, and its memory is told apart."""
    ends, begin = [], time.perf_counter()

    def note():
        title = opened.history[-1].title
        ends.append((title, time.perf_counter() - begin, peak_memory()))
        if "segment" in title and sys.platform == "linux":
            Path("/proc/self/clear_refs").write_text("5")  # Starts the peak anew.

    with api.Study.create(study) as opened, api.collecting_warnings():
        opened.listeners.append(note)
        done = api.work_up(runs, opened, t1, cortex=False)
        size, spikes = api.disk_use(opened).total, opened.result(done.spikes)
        cleaned, reads = opened.result(opened.graph.chain(done.runs[0])[-1]), []
        for sample in spikes.of_run(0).samples[:20].tolist():
            start = time.perf_counter()
            cleaned.read(max(sample - 1000, 0), min(sample + 1000, cleaned.n_samples))
            reads.append(time.perf_counter() - start)
    facts = {"ends": ends, "size": size, "read": np.median(reads), "summary": done.summary}
    print(json.dumps(facts))


def ours(runs, t1):
    with tempfile.TemporaryDirectory() as folder:
        code = f"import sys; from {__spec__.name} import _alone; _alone(*sys.argv[1:])"
        begin = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, "-c", code, Path(folder, "a.study"), t1, *runs],
            cwd=Path(__file__).parents[2],
        )
        return time.perf_counter() - begin, json.loads(printed)


def with_mne(path, seconds):
    """The seconds of each part of the cleaning, and of the fits. mne has no detector of spikes."""
    times, last = {}, time.perf_counter()

    def lap(name):
        nonlocal last
        times[name] = -last + (last := time.perf_counter())

    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(path)
        raw.crop(0, min(seconds, raw.times[-1])).load_data()
        noisy, flat = mne.preprocessing.find_bad_channels_maxwell(raw)
        raw.info["bads"] += noisy + flat
        lap("bad channels")
        places = mne.chpi.compute_chpi_locs(raw.info, mne.chpi.compute_chpi_amplitudes(raw, 0.1))
        positions = mne.chpi.compute_head_pos(raw.info, places)
        lap("tracking")
        mne.chpi.filter_chpi(raw, include_line=False, t_step=0.1, t_window=0.4)
        lap("coil signals")
        raw = mne.preprocessing.maxwell_filter(raw, st_duration=10, head_pos=positions)
        lap("tSSS")
        raw.pick("meg").filter(None, 70, n_jobs=thread_count())
        peaks = np.add.outer(np.arange(0, raw.times[-1], 60), np.concatenate(SPIKES)).ravel() + 0.1
        samples = raw.get_data()[:, raw.time_as_index(peaks[peaks < raw.times[-1]])]
        noise = mne.compute_raw_covariance(raw, tmax=min(60, raw.times[-1]), rank="info")
        sphere = mne.make_sphere_model("auto", None, raw.info)
        evoked = mne.EvokedArray(samples, raw.info)
        mne.fit_dipole(evoked, noise, sphere, rank="info", n_jobs=thread_count())
        lap("fits in a sphere")
    return times, len(positions)


def rows(folder, count, minutes, peer):
    runs, t1 = long_visit(folder, count, minutes)
    seconds, facts = ours(runs, t1)
    titles, ends, peaks = zip(*facts["ends"], strict=True)
    lengths = np.diff([0, *ends])
    words = ("segment", "open", "clean", "find", "coregister", "fit")
    parts = {
        word: sum(
            t for t, e in zip(lengths, titles, strict=True) if e.startswith(f"Work-up: {word}")
        )
        for word in words
    }
    what = f"Work-up, {count} runs of {minutes:g} min and a T1"
    note = ", ".join(f"{word} {each:.0f} s" for word, each in parts.items())
    yield Row(what, seconds, target=300, note=f"{note}\n{facts['summary']}")
    yield MemoryRow(
        "Its peak memory", max(peaks), 2e9, f"the study takes {facts['size'] / 1e6:.0f} MB"
    )
    searched = [peak for peak, title in zip(peaks, titles, strict=True) if "find spikes" in title]
    note = f"the peak after each run: {', '.join(f'{each / 1e6:.0f}' for each in searched)} MB"
    yield MemoryRow(
        "Its growth from the first run to the last", searched[-1] - searched[0], 2e8, note
    )
    yield Row("Reading 2 s of all channels around a spike", facts["read"], target=0.1)
    if peer:
        times, poses = with_mne(runs[0], peer)
        share = min(peer / 60 / minutes, 1)
        note = ", ".join(f"{name} {each:.0f} s" for name, each in times.items())
        note = f"mne on {share * minutes * 60:.0f} s of it, scaled: {note}; {poses} poses"
        own = sum(parts[word] for word in ("open", "clean", "find", "fit")) / count
        yield Row("One run, from its file to dipoles", own, sum(times.values()) / share, note=note)


def measure():
    with tempfile.TemporaryDirectory() as folder:
        yield from rows(Path(folder), 6, 10, 600)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="Where the simulated files are kept.")
    parser.add_argument("--runs", type=int, default=6)
    parser.add_argument("--minutes", type=float, default=10, help="The length of each run.")
    parser.add_argument(
        "--peer", type=float, default=600, help="mne's seconds of a run; 0 is none."
    )
    parser.add_argument("--prepare", action="store_true", help="Only simulate the files.")
    options = parser.parse_args()
    size = options.folder, options.runs, options.minutes
    if options.prepare:
        long_visit(*size)
    for row in () if options.prepare else rows(*size, options.peer):
        print(*row.cells(), f"\n    {row.note}" * bool(row.note), sep="  ", flush=True)
