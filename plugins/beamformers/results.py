"""Virtual channels in files, as facts and in a report."""

from pathlib import Path
from typing import Any

import numpy as np

from workbench import api

from .channels import VirtualChannels

_MOST_DRAWN = 8


@api.writer(VirtualChannels, ".csv", text=("title", "names"))
def write_csv(result: VirtualChannels, path: Path) -> None:
    """The means over the trials in nAm, with a row for each time."""
    api.write(result.waveforms(), path, overwrite=True)


@api.writer(VirtualChannels, ".tsv", text=("title", "names"))
def write_tsv(result: VirtualChannels, path: Path) -> None:
    write_csv(result, path)


@api.writer(VirtualChannels, ".npz", text=("title", "names"))
def write_arrays(result: VirtualChannels, path: Path) -> None:
    """Every trial, in SI units."""
    names = "trials", "names", "times", "positions", "directions", "leakage"
    with path.open("wb") as file:
        np.savez(file, unit="Am", frame="mri", **{name: getattr(result, name) for name in names})


@api.facts(VirtualChannels)
def channel_facts(result: VirtualChannels) -> dict[str, Any]:
    return {
        "kind": "virtual channels",
        "title": result.title,
        "channels": list(result.names),
        "trials": len(result.trials),
        "sfreq_Hz": result.sfreq,
        "span_ms": (result.times[[0, -1]] * 1e3).round(3).tolist(),
        "rank": len(result.spectrum),
        "notes": list(result.notes),
    }


@api.report_section(VirtualChannels)
def channel_section(result: VirtualChannels) -> api.Section:
    def draw(figure: Any) -> None:
        names, error, times = result.names[:_MOST_DRAWN], result.standard_error, result.times * 1e3
        figure.set_figheight(0.8 + 1.1 * len(names))
        axes = figure.subplots(len(names), sharex=True, sharey=True, squeeze=False)[:, 0]
        for row, (plot, mean) in enumerate(zip(axes, result.mean * 1e9, strict=False)):
            plot.plot(times, mean, linewidth=1)
            if error is not None:
                reach = error[row] * 1e9
                plot.fill_between(times, mean - reach, mean + reach, alpha=0.3, linewidth=0)
            plot.set_title(names[row], loc="left", fontsize="small", parse_math=False)
            plot.set_ylabel("nAm")
        axes[-1].set_xlabel("Time (ms)")

    paragraphs = [f"LCMV beamformer with unit gain. {'. '.join(result.notes)}."]
    if len(result.trials) > 1:
        paragraphs.append(f"The curves are means of {len(result.trials)} trials ± standard error.")
    if len(result.names) > _MOST_DRAWN:
        paragraphs.append(f"The first {_MOST_DRAWN} channels are drawn.")
    return api.Section(result.title, tuple(paragraphs), (result.table(),), (draw,))
