"""A depth training as facts, as a table and in a report."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from workbench import api

from .solver import TITLES
from .training import DepthTraining

EXPONENT, ERROR = "Depth exponent", "Mean error (mm)"
DEPTH, BIAS = "Distance from the sensors (mm)", "Placed too deep by (mm)"


@api.facts(DepthTraining)
def training_facts(training: DepthTraining) -> dict[str, Any]:
    return {
        "kind": "depth training",
        "method": TITLES[training.method],
        "depth": training.depth,
        "sources": len(training.depths),
        "snr": training.snr,
        "mean_error_mm": round(float(training.errors[training.best].mean()) * 1e3, 1),
    }


@api.writer(DepthTraining, ".csv", text=())
def write_training(training: DepthTraining, path: Path) -> None:
    """A row for each exponent and simulated source."""
    rows = [
        (float(exponent), number + 1, *(round(float(metres) * 1e3, 3) for metres in lengths))
        for exponent, errors, biases in zip(
            training.exponents, training.errors, training.biases, strict=True
        )
        for number, lengths in enumerate(zip(training.depths, errors, biases, strict=True))
    ]
    titles = "exponent", "source", "depth_mm", "error_mm", "bias_mm"
    api.write(api.Table(titles, tuple(rows)), path, overwrite=True)


@api.writer(DepthTraining, ".npz", text=())
def write_training_arrays(training: DepthTraining, path: Path) -> None:
    """The fields, in SI units."""
    with path.open("wb") as file:
        np.savez(file, depth=training.depth, **vars(training))


def error_table(training: DepthTraining) -> api.Table:
    """For each exponent, the mean errors in mm: of all sources, and of each layer."""
    columns = {"All": training.errors.mean(axis=1)} | training.layer_errors()
    rows = [
        (float(exponent), *(round(float(each[row]) * 1e3, 1) for each in columns.values()))
        for row, exponent in enumerate(training.exponents)
    ]
    return api.Table(("Exponent", *(f"{name} (mm)" for name in columns)), tuple(rows))


@api.report_section(DepthTraining)
def training_section(training: DepthTraining) -> api.Section:
    text = (
        f"The depth weight was trained on {len(training.depths)} simulated dipoles, "
        f"{training.depths[0] * 1e3:.0f} to {training.depths[-1] * 1e3:.0f} mm from the sensors, "
        f"at a signal-to-noise ratio of {training.snr:g}. The exponent {training.depth:g} "
        f"was chosen, and misplaced them by {training.errors[training.best].mean() * 1e3:.1f} mm "
        "on "
        "average. They lay on the model's own sources, so errors on measured data are larger."
    )
    return api.Section(
        training.title, (text,), (error_table(training),), (partial(_draw, training),)
    )


def _draw(training: DepthTraining, figure: Any) -> None:
    figure.set_figheight(2.8)
    errors, biases = figure.subplots(1, 2)
    for name, means in training.layer_errors().items():
        errors.plot(training.exponents, means * 1e3, marker=".", label=name)
    errors.set(xlabel=EXPONENT, ylabel=ERROR)
    errors.legend(frameon=False)
    biases.axhline(0, color="grey", linewidth=0.5)
    biases.plot(training.depths * 1e3, training.biases[training.best] * 1e3, ".")
    biases.set(xlabel=DEPTH, ylabel=BIAS, title=f"Exponent {training.depth:g}")
