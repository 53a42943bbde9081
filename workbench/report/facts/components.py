"""The facts of independent components."""

from typing import Any

from workbench.core.data.components import Components


def component_facts(components: Components) -> dict[str, Any]:
    return {
        "kind": "components",
        "components": len(components),
        "n_channels": len(components.channels),
        "rank": components.rank,
        "band": list(components.band),
        "fitted_s": round(components.duration, 1),
        "variance_percent": round(100 * float(components.variance.sum()), 1),
        "random_seed": components.seed,
        "identity": components.identity,
        "suggested": list(components.suggested),
        **{
            f"component_{number}": f"{components.artefacts[number - 1]}: "
            f"{components.reasons[number - 1]}"
            for number in components.suggested
        },
    }
