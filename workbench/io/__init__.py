"""Files to core types and back. The only importer of mne, always on first use."""

from workbench.core import on_demand


def _template_atlas() -> object:
    from workbench.io.anatomy.atlas import template_atlas

    return template_atlas()


on_demand.atlas_readers.append(_template_atlas)
