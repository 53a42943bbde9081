"""The facts of spectra, coherence and cluster tests."""

from typing import Any

from workbench.core.data.spectra import Cluster, ClusterTest, Coherence, Spectra, band_bins


def spectra_facts(spectra: Spectra) -> dict[str, Any]:
    return {
        "kind": "spectra",
        "method": spectra.method,
        "channels": len(spectra.rows),
        "frequency_step": round(float(spectra.frequencies[1]), 4),
        "highest_frequency": round(float(spectra.frequencies[-1]), 4),
        "segments": spectra.segments,
        "tapers": spectra.tapers,
    }


def coherence_facts(result: Coherence) -> dict[str, Any]:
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


def cluster_facts(test: ClusterTest) -> dict[str, Any]:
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
        "{:.0f} to {:.0f} ms".format(*(t * 1e3 for t in cluster.times)),
    ]
    if cluster.frequencies:
        parts.append("{:g} to {:g} Hz".format(*cluster.frequencies))
    return ", ".join([*parts, f"largest at {test.names[cluster.peak[0]]}"])
