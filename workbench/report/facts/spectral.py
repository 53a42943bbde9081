"""The facts of spectra, time-frequency results, coupling, cluster tests and waveforms."""

import numpy as np

from workbench.core.data import Connectivity, PhaseLocking, RegionSpectra, TimeFrequency, Waveforms
from workbench.core.data.spectra import Cluster, ClusterTest, Coherence, Spectra, band_bins
from workbench.report.facts.registry import Facts, facts


@facts.register
def spectra_facts(spectra: Spectra) -> Facts:
    return {
        "kind": "spectra",
        "method": spectra.method,
        "channels": len(spectra.rows),
        "frequency_step": round(float(spectra.frequencies[1]), 4),
        "highest_frequency": round(float(spectra.frequencies[-1]), 4),
        "segments": spectra.segments,
        "tapers": spectra.tapers,
    }


@facts.register
def coherence_facts(result: Coherence) -> Facts:
    place, bins = result.strongest(result.band), band_bins(result.frequencies, result.band)
    values, delay = result.values()[place, bins], result.delay(place, result.band)
    return {
        "kind": "coherence",
        "reference": result.reference,
        "channels": len(result.rows),
        "segments": result.segments,
        "band": list(result.band),
        "strongest_channel": result.names[place],
        "peak_coherence": round(float(values.max()), 4),
        "peak_frequency": round(float(result.frequencies[bins][values.argmax()]), 2),
        "confidence_percent": round(result.confidence * 100, 3),
        "level": round(result.level, 4),
        "corrected_level": round(result.corrected_level(result.band), 4),
        "delay_ms": delay and round(delay.seconds * 1e3, 2),
        "delay_error_ms": delay and round(delay.error * 1e3, 2),
    }


@facts.register
def cluster_facts(test: ClusterTest) -> Facts:
    significant = test.leading(0)
    return {
        "kind": "cluster test",
        "conditions": list(test.conditions),
        "trials": list(test.trials),
        "channels": len(test.names),
        "t_threshold": round(test.threshold, 3),
        "permutations": test.permutations,
        "clusters": len(test.masses),
        "significant_clusters": len(significant),
        **{f"cluster_{k + 1}": _spelt(test, each) for k, each in enumerate(significant[:10])},
    }


def _spelt(test: ClusterTest, cluster: Cluster) -> str:
    parts = [
        f"p = {cluster.p:.3g}",
        "{:z.0f} to {:z.0f} ms".format(*(t * 1e3 for t in cluster.times)),
    ]
    if cluster.frequencies:
        parts.append("{:g} to {:g} Hz".format(*cluster.frequencies))
    return ", ".join([*parts, f"largest at {test.names[cluster.peak[0]]}"])


@facts.register
def _(waveforms: Waveforms) -> Facts:
    return {
        "kind": "waveforms",
        "title": waveforms.title,
        "names": list(waveforms.names),
        "range": [float(waveforms.values.min()), float(waveforms.values.max())],
        "unit": waveforms.unit,
        "sfreq": waveforms.sfreq,
        "window_ms": np.round(waveforms.times[[0, -1]] * 1e3, 3).tolist(),
        **({"notes": list(waveforms.notes)} if waveforms.notes else {}),
    }


@facts.register
def _(result: TimeFrequency) -> Facts:
    return {
        "kind": "time-frequency",
        "title": result.title,
        **({"method": result.method} if result.method else {}),
        "measures": list(result.measures),
        "n_channels": len(result.names),
        "trials": result.trials,
        "n_frequencies": len(result.frequencies),
        "band": result.frequencies[[0, -1]].round(4).tolist(),
        "window_ms": np.round(result.times[[0, -1]] * 1e3, 3).tolist(),
        "longest_edge_ms": round(float(result.edges.max()) * 1e3),
        "baseline_ms": result.baseline and [round(time * 1e3, 3) for time in result.baseline],
        "baseline_mode": result.baseline_mode,
    }


@facts.register
def _(locking: PhaseLocking) -> Facts:
    pair, row, column = at = locking.peak()
    return {
        "kind": "phase locking",
        "title": locking.title,
        "trials": list(locking.trials),
        "pairs": len(locking.pairs),
        "frequencies": locking.frequencies[[0, -1]].tolist(),
        "window_ms": np.round(locking.times[[0, -1]] * 1e3, 3).tolist(),
        "shuffles": locking.shuffles,
        "correction": locking.correction,
        "significant_pairs": int(locking.significant().any(axis=(1, 2)).sum()),
        "field_spread_pairs": int(locking.spread.sum()),
        "peak_pair": [locking.names[each] for each in locking.pairs[pair]],
        "peak_frequency": float(locking.frequencies[row]),
        "peak_time_ms": round(float(locking.times[column]) * 1e3, 3),
        "peak_value": round(float(locking.values[locking.measure][at]), 4),
        "peak_p": round(float(locking.p[locking.test][at]), 6),
    } | ({"notes": list(locking.notes)} if locking.notes else {})


@facts.register
def _(result: Connectivity) -> Facts:
    first, second, value = result.strongest(1)[0]
    pairs = result.values[np.triu_indices(len(result.names), 1)]
    chance = {
        "chance_mean": round(result.chance, 4),
        "chance_level": round(result.level, 4),
        "pairs_above_chance": int((pairs > result.level).sum()),
    }
    return {
        "kind": "connectivity",
        "title": result.title,
        "measure": result.measure,
        "band": list(result.band),
        result.kind: len(result.names),
        "segments": result.segments,
        "seconds": round(result.segments * result.seconds, 1),
        "mean": round(float(pairs.mean()), 4),
        "strongest_pair": [first, second],
        "strongest_value": round(value, 4),
        **(chance if np.isfinite(result.level) else {}),
    } | ({"notes": list(result.notes)} if result.notes else {})


@facts.register
def _(spectra: RegionSpectra) -> Facts:
    return {
        "kind": "region spectra",
        "title": spectra.title,
        "regions": len(spectra.names),
        "frequency_step": round(float(spectra.frequencies[1]), 4),
        "highest_frequency": round(float(spectra.frequencies[-1]), 4),
        "whole_band": list(spectra.whole),
        "segments": spectra.segments,
    } | ({"notes": list(spectra.notes)} if spectra.notes else {})
