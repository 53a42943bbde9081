"""Files, facts and the report's section."""

from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from workbench import api

from .projections import SIDES, projected, shown_orders
from .tracks import DipoleTracks, TrackDensity


@api.writer(DipoleTracks, ".csv", text=("condition",))
@api.writer(DipoleTracks, ".tsv", text=("condition",))
def write_table(tracks: DipoleTracks, path: Path) -> None:
    """A row for each source and time."""
    api.write(tracks.table(), path, overwrite=True)


@api.writer(DipoleTracks, ".npz", text=("condition",))
@api.writer(DipoleTracks, ".tracks", text=("condition",))
def write_arrays(tracks: DipoleTracks, path: Path) -> None:
    """Everything, under the names of the fields, in SI units."""
    arrays = {each.name: getattr(tracks, each.name) for each in fields(tracks)}
    density = arrays.pop("density")
    arrays |= {f"density_{each.name}": getattr(density, each.name) for each in fields(density)}
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


@api.reader(".tracks")
def read_arrays(path: Path) -> DipoleTracks:
    """What `write_arrays` wrote."""
    with path.open("rb") as file, np.load(file) as stored:
        found = {name: each if each.ndim else each.item() for name, each in stored.items()}
    try:
        found["density"] = TrackDensity(
            *(found[f"density_{each.name}"] for each in fields(TrackDensity))
        )
        needed = (e.name for e in fields(DipoleTracks) if e.name in found or e.default is MISSING)
        return DipoleTracks(**{name: found[name] for name in needed})
    except KeyError as error:
        raise api.FileError(
            f"{path} has no array {error}. Give a file that track-dipoles wrote."
        ) from error


@api.facts(DipoleTracks)
def track_facts(tracks: DipoleTracks) -> dict[str, Any]:
    """The sources, and how the background was judged."""
    table = tracks.sources()
    return {
        "condition": tracks.condition,
        "sources": len(tracks),
        "span_ms": (tracks.times[[0, -1]] * 1e3).round(1).tolist(),
        "most_at_once": int(np.count_nonzero(tracks.presence, axis=0).max()),
        "particles": tracks.particles,
        **({"notes": list(tracks.notes)} if tracks.notes else {}),
        "noise_level": float(f"{tracks.noise_level:.3g}"),
        "noise_memory_ms": round(tracks.noise_memory / tracks.sfreq * 1e3, 1),
    } | {
        f"source_{number}": f"({x:z.0f}, {y:z.0f}, {z:z.0f}) mm, {first:z.0f} to {last:z.0f} ms, "
        f"{size:z.1f} nAm at {peak:z.0f} ms"
        for number, first, peak, last, x, y, z, size in table.rows
    }


@api.report_section(DipoleTracks)
def track_section(tracks: DipoleTracks) -> api.Section:
    """The sources as a table, their courses, and the posterior map."""
    method = (
        f"A filter of {tracks.particles} particles followed the dipoles from "
        f"{tracks.times[0] * 1e3:z.0f} to {tracks.times[-1] * 1e3:z.0f} ms, on a "
        f"{tracks.spacing * 1e3:g} mm lattice. Positions are in the head frame."
    ) + "".join(f" {note}." for note in tracks.notes)
    if not len(tracks):
        nothing = "No source stands out from the background."
        return api.Section(tracks.title, (method, nothing), figures=(partial(_courses, tracks),))
    titles = "Source", "From (ms)", "Peak (ms)", "To (ms)", "x (mm)", "y (mm)", "z (mm)", "Q (nAm)"
    rows = tuple(tuple(round(cell, 1) for cell in row) for row in tracks.sources().rows)
    figures = partial(_courses, tracks), partial(_maps, tracks)
    return api.Section(tracks.title, (method,), (api.Table(titles, rows),), figures)


def _courses(tracks: DipoleTracks, figure: Any) -> None:
    figure.set_figheight(4)
    figure.set_layout_engine("constrained")
    above, below = figure.subplots(2, sharex=True)
    times, waveforms, orders = tracks.times * 1e3, tracks.waveforms, shown_orders(tracks)
    shades = [str(0.92 - 0.8 * order / len(orders)) for order in range(len(orders))]
    above.stackplot(times, orders, labels=[str(k) for k in range(len(orders))], colors=shades)
    above.set(ylabel="Probability", ylim=(0, 1))
    above.legend(
        title="Dipoles", loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8
    )
    for name, values in zip(waveforms.names, waveforms.values, strict=True):
        below.plot(times, values, label=name)
    below.set(xlabel="Time (ms)", ylabel="Moment (nAm)", xmargin=0)
    above.set_xmargin(0)
    if len(tracks):
        below.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)


def _maps(tracks: DipoleTracks, figure: Any) -> None:
    figure.set_figheight(3.3)
    figure.set_layout_engine("constrained")
    pictures = [projected(tracks, tracks.density.mean(), side) for side in SIDES]
    top, panes = max(np.nanmax(sums) for sums, _ in pictures), figure.subplots(1, 3)
    for axes, side, (sums, edges) in zip(panes, SIDES, pictures, strict=True):
        image = axes.imshow(sums, origin="lower", extent=edges, vmin=0, vmax=top)
        axes.set(title=side.title, xlabel=side.labels[0], ylabel=side.labels[1])
        for x, mark in zip((0.03, 0.91), side.marks, strict=True):
            axes.text(x, 0.9, mark, transform=axes.transAxes, weight="bold")
        for number, place in enumerate(tracks.positions * 1e3, 1):
            beside = -10 if place[0] > 0 else 4, 4
            axes.annotate(
                str(number),
                place[list(side.axes)],
                beside,
                textcoords="offset points",
                color="white",
            )
    figure.colorbar(
        image, ax=panes, location="bottom", shrink=0.4, label="Expected dipoles, mean over time"
    )
