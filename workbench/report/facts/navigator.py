"""The facts of navigator images."""

from typing import Any

from workbench.core.data.navigator import NavigatorImages


def navigator_facts(images: NavigatorImages) -> dict[str, Any]:
    places = (images.positions * 1e3).round(1).tolist()
    return {
        "kind": "navigator images",
        "markers": len(images),
        "voxels": list(images.volume.data.shape),
        "voxel_size_mm": (images.volume.voxel_size * 1e3).round(3).tolist(),
        "frame_of_reference": "the source series'" if images.series else "new",
        **{
            f"marker_{row + 1}": "{}: scanner RAS {} {} {} mm".format(name, *places[row])
            for row, name in enumerate(images.names)
        },
    }
