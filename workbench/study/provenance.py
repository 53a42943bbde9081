"""Which software computed a study's results."""

from workbench.study.graph import Item
from workbench.study.study import Study, store_of

NOT_RECORDED = "not recorded"


def versions_of(study: Study, item: Item) -> dict[str, str]:
    """Return the versions that computed the item's result, by name.

    The names are "MEG Workbench", "Python", each numerical library, and "Plugin NAME" for each
    plugin that took part.

    A result that is reused keeps those that first computed it. Release 1 recorded none, so its
    results give an empty dict.
    """
    return store_of(study).versions(item.key)
