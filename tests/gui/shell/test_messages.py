"""Each message shows once, where it applies, and moves nothing."""

import pytest
from PySide6.QtCore import QPoint, QRect
from PySide6.QtWidgets import QAbstractButton, QApplication, QComboBox, QLineEdit, QTabBar, QWidget

from workbench import api
from workbench.gui.toolkit.banners import PageBanner, Strip
from workbench.gui.toolkit.theme import theme
from workbench.io.anatomy.template import CAVEAT

LONG = "This <b>goes</b> on and on. " * 30 + "Here it ends."


@pytest.fixture
def averaged(user, simulated_raw, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        study.run(api.average, simulated_raw, "1")
    user.open(study.folder)
    user.workspace("Average")
    return user


def give(user, messages):
    def change(edit):
        for number, texts in messages.items():
            edit.set_warnings(edit.graph[number], texts)

    user.desk.edit("Tell", change)
    user.wait()


def icon_of(user, number):
    image = user.window.tree.nodes[number].icon(0).pixmap(64, 64).toImage()
    return [[image.pixelColor(x, y) for x in range(64)] for y in range(64)]


def places(window):
    """Of the workspace's pages, and of every control but the banners' own."""
    kinds = QAbstractButton, QComboBox, QLineEdit, QTabBar
    banners = window.workspace.notice, window.error, window.menus.storage.notice
    controls = [each for kind in kinds for each in window.findChildren(kind)]
    return {
        each: QRect(each.mapTo(window, QPoint()), each.size())
        for each in [window.workspace, *filter(None, [window.workspace.panel]), *controls]
        if each.isVisible() and not any(banner.isAncestorOf(each) for banner in banners)
    }


def assert_that_nothing_moves(user):
    window = user.window
    before, strip = places(window), window.workspace.notice
    of_pages = [each for each in window.findChildren(PageBanner) if each.parent() is strip]
    strip.tell([LONG, "Another.", api.Note(CAVEAT)], "Recompute")
    for banner in (*of_pages, window.error, window.menus.storage.notice):
        banner.say(LONG, "Mend it")
    user.wait()
    assert strip.banner.isVisible() and window.error.isVisible() and len(before) > 5
    assert places(window) == before, window.workspace.kind.title
    for banner in (*of_pages, window.error, window.menus.storage.notice):
        banner.say("")
    return len(of_pages)


def test_a_warning_is_a_badge_and_stands_first_and_all_can_be_read(averaged):
    user, strip = averaged, averaged.window.workspace.notice
    plain = icon_of(user, 2)
    give(user, {1: [api.Note("Of the run.")], 2: [api.Note("Done so."), api.Note(CAVEAT)]})
    assert icon_of(user, 2) == plain and strip.banner.rank == "note"
    assert strip.banner.line.text() == "Done so." and strip.head_button.text() == "Template head"

    give(user, {1: ["Coils loose."], 2: [api.Note("Done so."), LONG]})
    badged = icon_of(user, 2)
    assert badged[:18] == plain[:18] and any(theme.colour("warning") in row for row in badged)
    assert strip.banner.line.text().startswith("This <b>goes") and strip.banner.rank == "warning"
    assert tuple(user.pixels(strip.banner)[2, 100]) == theme.colour("warning_base").getRgb()[:3]
    assert strip.banner.more_button.text() == "+ 1 warning, 1 note"
    user.click(strip.banner.more_button)
    sheet = QApplication.activePopupWidget()
    own, inherited, note = sheet.toPlainText().split("\n\n")
    assert (own, note) == (f"Warning: {LONG}", "Note: Done so.")
    assert inherited.startswith("Warning: From “") and inherited.endswith("”: Coils loose.")
    assert sheet.verticalScrollBar().maximum() == 0
    sheet.close()

    page = QWidget(user.panel)
    of_page = PageBanner(page)
    of_page.say("Out of date.", "Update")
    page.show()
    assert of_page.more_button.text() == "+ 2 warnings, 1 note" and not strip.banner.isVisible()
    page.hide()
    assert strip.banner.line.isVisible() and not of_page.isVisible()
    give(user, {1: [], 2: []})
    assert_that_nothing_moves(user)


@pytest.mark.slow
def test_the_log_keeps_a_message_until_its_result_is_in_view(averaged):
    user = averaged
    channels = user.desk.evoked.sensors.names[:9]
    user.desk.edit("Fit", lambda e: e.run(api.fit_dipole, e.graph[2], time=100, channels=channels))
    user.wait()
    assert sum("Only 9 channels" in each for each in user.log) == 1
    user.desk.reveal(user.desk.graph.holding(api.Dipoles)[0])
    user.workspace("Dipoles")
    assert "Only 9 channels" in user.window.workspace.notice.text
    assert not any("Only 9 channels" in each for each in user.log)


@pytest.mark.slow
def test_no_banner_moves_a_control_in_any_workspace(demo):
    of_pages = 0
    for title, workspace in demo.window.workspaces.items():
        if not workspace.kind.optional:
            demo.workspace(title)
            assert len(workspace.findChildren(Strip)) == 1
            of_pages += assert_that_nothing_moves(demo)
    assert of_pages >= 2
