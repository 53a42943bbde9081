"""Phase locking as arrays and as a table."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data.coupling import PhaseLocking
from workbench.core.feedback import tracked
from workbench.io.tables.writing import write_table


def write_npz(result: PhaseLocking, path: Path) -> None:
    """Write the result as NumPy arrays.

    Times are in s and lags in radians. Nothing needs pickle.
    """
    arrays: dict[str, Any] = {
        "names": np.array(result.names),
        "pairs": result.pairs,
        "conditions": np.array(result.conditions),
        "trials": np.array(result.trials),
        "frequencies": result.frequencies,
        "times": result.times,
        "edges": result.edges,
        **result.values,
        "lag": result.lags if result.is_contrast else result.lags[0],
        **{f"p_{name}": p for name, p in result.p.items()},
        "significant": result.significant(),
        "field_spread": result.spread,
        "measure": np.array(result.measure),
        "correction": np.array(result.correction),
        "alpha": np.array(result.alpha),
    }
    with path.open("wb") as file:
        np.savez(file, **arrays)


def write_csv(result: PhaseLocking, path: Path) -> None:
    """Write a table with a row for each pair, frequency and time.

    The p-values are blank in the edge zone.
    """
    suffixes = ["_a", "_b"] if result.is_contrast else [""]
    columns = {
        "frequency_hz": result.frequencies[:, None],
        "time_ms": result.times * 1e3,
        **result.values,
        **{f"lag{s}_deg": np.degrees(lag) for s, lag in zip(suffixes, result.lags, strict=True)},
        **{f"p_{name}": p for name, p in result.p.items()},
        "significant": result.significant().astype(int),
    }
    full = np.broadcast_arrays(*columns.values())

    def rows() -> Iterator[tuple[object, ...]]:
        for pair in tracked(range(len(result.pairs))):
            names = [result.names[each] for each in result.pairs[pair]]
            for row in zip(*(each[pair].ravel().tolist() for each in full), strict=True):
                yield *names, *row

    write_table(path, ["first", "second", *columns], rows())


WRITERS: dict[str, Callable[[Any, Path], None]] = {
    ".npz": write_npz,
    ".csv": write_csv,
    ".tsv": write_csv,
}
