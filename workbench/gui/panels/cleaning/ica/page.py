"""The page of independent components: what each looks like, and which are removed."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from workbench import api
from workbench.core.cleaning.ica.removal import Mixing, mixing, time_courses
from workbench.core.data import Array, Recording, Sensors
from workbench.core.data.components import Components
from workbench.core.errors import InputError
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.sensor_maps import helmet_map, voltage_map
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.cleaning.ica.rows import ComponentRows, Courses, Maps
from workbench.gui.panels.page import Page
from workbench.gui.toolkit.banners import PageBanner
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    action,
    button,
    column,
    holder,
    label,
    row,
    splitter,
    toolbar,
    tooltip,
)
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.maps.painting import SensorMap
from workbench.gui.views.plot import Plot
from workbench.study.edit import Edit, seen_by
from workbench.study.graph import Graph, Item

_PAGE = 10.0
_POINTS_PER_CYCLE = 5


def _removed(graph: Graph, recording: Item, item: Item, components: Components) -> tuple[int, ...]:
    """The numbers of those of `item`'s components that the recording lacks."""
    removal = graph.adjustment(recording, api.remove_components.name)
    if not removal or removal.inputs.get("components") != (item.number,):
        return ()
    still_meant = removal.parameters["chosen_in"] in (None, components.identity)
    return tuple(removal.parameters["remove"] if still_meant else ()) or components.suggested


def _load_maps(recording: Recording, components: Components) -> tuple[Mixing, Maps]:
    mix = mixing(components, recording.sensors)
    fields = mix.fields(recording.sensors)
    sensors = recording.sensors

    def map_of(field: Array) -> SensorMap | str:
        try:
            return (voltage_map if field[sensors.of_kind("eeg")].any() else helmet_map)(sensors)
        except InputError as error:
            return str(error)

    return mix, Maps(fields, tuple(map(map_of, fields.T)))


def _shares_removed(components: Components, removed: Sequence[int], sensors: Sensors) -> str:
    """The MEG's and the EEG's variances do not add up."""
    rows = [sensors.find(name) for name in components.channels]
    electric = np.array([row is not None and sensors.kinds[row] == "eeg" for row in rows])
    of_eeg = components.patterns[electric].any(axis=0)
    gone = components.variance * np.isin(np.arange(1, len(components) + 1), removed)
    if of_eeg.all() or not of_eeg.any():
        return f"{gone.sum():.1%} of the variance"
    return (
        f"{gone[~of_eeg].sum():.1%} of the MEG's variance and {gone[of_eeg].sum():.1%} of the EEG's"
    )


def _load_courses(
    recording: Recording, mix: Mixing, band: tuple[float, float], samples: range
) -> Courses:
    every = max(int(recording.sfreq / band[1] / _POINTS_PER_CYCLE), 1)
    values = time_courses(recording, mix, band, samples.start, samples.stop)
    return Courses(np.array(samples[::every]) / recording.sfreq, values[:, ::every])


class ComponentsPage(Page):
    shows = (Components,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.rows, self.map, self.spectrum = ComponentRows(), FlatMap(), Plot("Component spectrum")
        self.status, self.reason, self.notice = (
            label(wrap=True),
            label(wrap=True),
            PageBanner(self),
        )
        self.accept = button("Remove the suggested", self._remove_suggested, primary=True)
        self.accept.setToolTip(tooltip("Tick those that look like the heart or the eyes"))
        self.restore = button("Keep all", lambda: self._change(lambda _: set()))
        self.restore.setToolTip(tooltip("Put every component back"))
        self._item: Item | None = None
        self._subject: Item | None = None
        self._shown: tuple[Recording, Components] | None = None
        self._mix: Mixing | None = None
        self._samples = range(0)
        self._worker = Worker(self, "components")
        self.rows.picked.connect(self._pick)
        self.rows.ticked.connect(self._tick)
        self.rows.time_picked.connect(desk.cursor.set_moment)
        self.reason.setMargin(4)
        detail = holder(column(splitter({self.map: 3, self.spectrum: 2}, True), self.reason))
        self.earlier = action(self, "Earlier", partial(self._turn, -1), picture="chevron-left")
        self.later = action(self, "Later", partial(self._turn, 1), picture="chevron-right")
        paging = toolbar(self.earlier, self.later)
        buttons = row(self.accept, self.restore, self.status, paging, margin=4, gap=6)
        buttons.setStretch(2, 1)
        self.setLayout(column(splitter({self.rows: 5, detail: 2}), buttons, gap=0))

    def show_item(self, item: Item) -> None:
        desk = self.desk
        self._item, self._subject = item, desk.item(Recording)
        if self._subject is None:
            return
        components = desk.result(item)
        recording = desk.result(seen_by(api.ica, desk.graph.chain(self._subject)))
        if (recording, components) != self._shown:
            if components is not self.rows.components:
                self.rows.set_components(components)
            self._shown, self._mix, self._samples = (recording, components), None, range(0)
            self._worker.replace(partial(_load_maps, *self._shown), self._loaded, self._refused)
        removed = _removed(desk.graph, self._subject, item, components)
        self.rows.set_removed(removed)
        self.accept.setEnabled(not set(components.suggested) <= set(removed))
        self.restore.setEnabled(bool(removed))
        share = _shares_removed(components, removed, recording.sensors)
        self.status.setText(
            f"{len(removed)} of {len(components)} removed, {share}. "
            f"Rank {components.rank}; fitted to {components.duration:.0f} s."
        )
        stale = "The recording has changed since these components were found."
        self.notice.say(
            stale * desk.is_stale(item), "Find them again", lambda: desk.recompute(item)
        )
        self._pick(self.rows.current)

    def _loaded(self, loaded: tuple[Mixing, Maps]) -> None:
        self._mix, self.rows.maps = loaded
        self.rows.say("")
        self._pick(self.rows.current)
        self.follow_cursor()

    def _refused(self, reason: str) -> None:
        self.rows.maps = self.rows.courses = None
        self.rows.say(reason)
        self._pick(self.rows.current)

    def follow_cursor(self) -> None:
        self.rows.time = self.desk.cursor.moment
        self.rows.update()
        if not (self._shown and self._mix):
            return
        recording, components = self._shown
        sample = min(max(round(self.rows.time * recording.sfreq), 0), recording.n_samples - 1)
        if sample not in self._samples:
            length = min(round(_PAGE * recording.sfreq), recording.n_samples)
            start = min(sample - sample % length, recording.n_samples - length)
            self._samples = range(start, start + length)
            work = partial(_load_courses, recording, self._mix, components.band, self._samples)
            self._worker.replace(work, self._show_courses, self._refused)

    def _turn(self, pages: int) -> None:
        if self._shown:
            recording, cursor = self._shown[0], self.desk.cursor
            last = (recording.n_samples - 1) / recording.sfreq
            cursor.set_moment(min(max(cursor.moment + pages * _PAGE, 0.0), last))

    def _show_courses(self, courses: Courses) -> None:
        self.rows.courses = courses
        self.rows.say("")

    def _pick(self, number: int) -> None:
        assert self._shown
        components, maps, place = self._shown[1], self.rows.maps, number - 1
        self.rows.current = number
        self.rows.update()
        if maps is None or isinstance(mapping := maps.maps[place], str):
            self.map.say(str(maps.maps[place]) if maps else "No field map")
        else:
            self.map.set_map(mapping)
            self.map.show_field(maps.fields[:, place], None, f"Component {number}, at 1 σ")
        self.spectrum.begin("Frequency (Hz)", "Density (σ/√Hz)", log_y=True)
        density = np.sqrt(components.spectra[place])
        self.spectrum.add_curve("", components.frequencies, density, theme.colour("accent"))
        kind = components.artefacts[place].capitalize()
        self.reason.setText(
            f"{kind}? {components.reasons[place]}" if kind else "Not like the heart or the eyes."
        )

    def _tick(self, number: int, ticked: bool) -> None:
        self._change(lambda old: old | {number} if ticked else old - {number})

    def _remove_suggested(self) -> None:
        assert self._shown
        self._change(set(self._shown[1].suggested).union)

    def _change(self, change: Callable[[set[int]], set[int]]) -> None:
        """`change` gives the numbers to remove, from those in force when its turn comes."""
        assert self._subject and self._item
        recording, item = self.desk.graph.original(self._subject), self._item
        step = api.remove_components

        def apply(edit: Edit) -> None:
            components = edit.result(item)
            numbers = tuple(sorted(change(set(_removed(edit.graph, recording, item, components)))))
            if numbers == components.suggested != ():  # Then they follow a new decomposition.
                edit.adjust(recording, step, components=item, remove=(), chosen_in=None)
            elif numbers:
                identity = components.identity
                edit.adjust(recording, step, components=item, remove=numbers, chosen_in=identity)
            elif removal := edit.graph.adjustment(recording, step.name):
                edit.remove(removal)

        self.desk.edit(step.title, apply, failed=self._failed)

    def _failed(self, reason: str) -> None:
        self.rows.set_removed(self.rows.removed)
        self.desk.complain(reason)
