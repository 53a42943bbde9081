"""A condition has one colour, wherever it is drawn."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

from workbench import api
from workbench.gui.toolkit.theme import theme

NERVE = "Right median nerve"


def places_in(user, widget):
    """Which of the first four colours of the series are on a widget, pure or as a smooth line."""
    base = np.array(theme.colour("base").getRgb()[:3])
    shown, found = user.pixels(widget).reshape(-1, 3) - base, set()
    for place in range(4):
        ink = np.array(theme.series(place).getRgb()[:3]) - base
        share = shown @ ink / (ink @ ink)
        is_ink = (share > 0.6) & (share < 1.01) & (np.abs(shown - np.outer(share, ink)).max(1) < 3)
        found |= {place} if is_ink.sum() > 15 else set()
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", ["light", "dark"])
def test_every_workspace_and_figure_gives_a_condition_the_same_colour(demo, name, request):
    request.addfinalizer(lambda: theme.apply("light"))
    theme.apply(name)
    desk, browse = demo.desk, demo.workspace("Browse")
    demo.tab(browse.lists.tabBar(), "Events")
    demo.choose(browse.events.filter, "2")  # The nerve's code, which is then the only one.
    assert places_in(demo, browse.overview) == {1}
    assert 1 in places_in(demo, browse.traces)
    sources = demo.workspace("Sources")  # The nerve is in the first pane and in the second.
    demo.pick(sources.compare.menu(), "MCE")
    assert places_in(demo, sources.display.plot) == places_in(demo, sources.conditions) == {1}
    image = sources.display.active.item

    recording = desk.graph.holding(api.Recording)[0]
    desk.edit("Alone", lambda e: e.run(api.average, recording, event=[f"{NERVE}=2"]), desk.select)
    demo.wait()
    assert places_in(demo, demo.workspace("Average").layout_page.enlarged) == {1}
    for title in ("Field maps", "Dipoles"):
        assert places_in(demo, demo.workspace(title).conditions) == {1}
    for item in (image, desk.item(api.Averages)):
        axes = api.plot(desk.study.result(item)).axes
        inks = {to_hex(line.get_color()) for each in axes for line in each.lines}
        inks |= {
            to_hex(c) for each in axes for lot in each.collections for c in lot.get_edgecolor()
        }
        assert "#d55e00" in inks and "#0072b2" not in inks
