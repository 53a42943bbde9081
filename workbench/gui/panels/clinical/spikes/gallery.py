"""All spikes as small pictures, in the order in which they are read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from PySide6.QtCore import (
    QAbstractListModel,
    QItemSelectionModel,
    QModelIndex,
    QRectF,
    QSize,
    Qt,
    Signal,
)
from PySide6.QtGui import QPainter, QPixmap
from PySide6.QtWidgets import QListView, QStyle, QStyledItemDelegate, QStyleOptionViewItem

from workbench.core.data import Array, Spikes
from workbench.core.data.spikes import ACCEPTED, REJECTED, TYPES, VERDICTS
from workbench.core.running.memory import RecentlyUsed
from workbench.gui.desk.prefetching import Prefetcher
from workbench.gui.panels.clinical.spikes.evidence import scale_for, strongest
from workbench.gui.panels.clinical.spikes.inspecting import FitRequest, Fitting
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Align, pen, polylines, small_font, write
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.maps.painting import SMOOTH, MapPainter, SensorMap, flat_values
from workbench.gui.views.table import Index
from workbench.gui.views.traces.spike_marks import ROLES

ORDERS = {"Run and time": "run", "Type": "type", "Score": "score", "Side": "side"}
_SIZE, _TEXT_LINE, _SPAN = QSize(168, 116), 15, (-0.15, 0.25)
_MOST_TILES, _PICTURES_KEPT, _POINTS = 20_000, 150, 120
_SIDES = ("left", "midline", "right")
_SELECT = QItemSelectionModel.SelectionFlag.ClearAndSelect


class SpikeTile(NamedTuple):
    """What the gallery keeps of a spike's fit: `waves` (n, samples) from -1 to 1, and its map."""

    kind: str
    waves: Array
    map: SensorMap | None
    values: Array
    scale: FieldScale
    side: str
    lobe: str


def _tile(request: FitRequest) -> SpikeTile:
    shown = request.load()
    evoked, mapping = shown.evoked, shown.maps.get(shown.leading)
    kind, _, waves = strongest(evoked, shown.leading, shown.time)
    waves = waves[:, (evoked.times >= _SPAN[0]) & (evoked.times <= _SPAN[1])]
    waves = waves[:, :: waves.shape[1] // (2 * _POINTS) + 1] / (np.abs(waves).max(initial=0) or 1)
    values, scale = np.zeros(0), FieldScale(1.0, 1)
    if mapping:
        sample = np.nan_to_num(evoked.data[:, evoked.sample_at(shown.time)])
        values, scale = flat_values(mapping, sample, False), scale_for(mapping, sample)
    side, lobe = shown.located.side(0) if shown.located else "", shown.details.get("Lobe", "")
    return SpikeTile(
        kind, waves.astype(np.float32), mapping, values.astype(np.float32), scale, side, lobe
    )


def sorted_rows(spikes: Spikes, by: str, places: Sequence[tuple[str, str]] = ()) -> list[int]:
    """Return the rows by one of the `ORDERS`, and within that by run and time.

    `places` are each spike's side and lobe, as far as they are known.
    """
    rows = list(range(len(spikes)))
    if by == "type":
        rows.sort(key=lambda row: TYPES.index(spikes.notes[row].type))
    elif by == "score":  # What a person has marked has no score, and comes first.
        rows = np.argsort(-np.nan_to_num(spikes.scores, nan=np.inf), kind="stable").tolist()
    elif by == "side" and places:
        rows.sort(key=lambda row: ((*_SIDES, "").index(places[row][0]), places[row][1]))
    return rows


class _TileModel(QAbstractListModel):
    count = 0

    def rowCount(self, parent: Index = QModelIndex()) -> int:  # noqa: B008
        return 0 if parent.isValid() else self.count

    def data(self, index: Index, role: int = 0) -> Any:
        return None


class _TilePainter(QStyledItemDelegate):
    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        return _SIZE

    def paint(self, painter: QPainter, option: Any, index: Index) -> None:
        gallery = self.parent()
        assert isinstance(gallery, SpikeGallery)
        is_chosen = bool(option.state & QStyle.StateFlag.State_Selected)
        gallery.draw_tile(painter, QRectF(option.rect), index.row(), is_chosen)


class SpikeGallery(QListView):
    """Spikes are known by their rows in the list. `completed` says that all sides are known."""

    row_picked = Signal(int)
    completed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._spikes: Spikes | None = None
        self._order, self._requests = list[int](), list[FitRequest]()
        self._is_choosing = False
        self._pictures: RecentlyUsed[object, QPixmap] = RecentlyUsed(_PICTURES_KEPT)
        self._tiles = Prefetcher(self, "spike-gallery", _tile, _MOST_TILES)
        self._tiles.arrived.connect(self._arrived)
        self._places = _TileModel(self)
        self.setModel(self._places)
        self.setItemDelegate(_TilePainter(self))
        self.setFlow(QListView.Flow.LeftToRight)
        self.setWrapping(True)
        self.setUniformItemSizes(True)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setVerticalScrollMode(QListView.ScrollMode.ScrollPerPixel)
        self.setSelectionMode(QListView.SelectionMode.ExtendedSelection)
        self.selectionModel().currentChanged.connect(self._picked)
        self.verticalScrollBar().valueChanged.connect(self._load)

    def show_spikes(self, spikes: Spikes, order: list[int], fitting: Fitting) -> None:
        """Show the rows of `spikes` in that `order`."""
        is_same = spikes is self._spikes and all(e.fitting is fitting for e in self._requests[:1])
        if not is_same:
            self._requests = [FitRequest.of(fitting, spikes, row) for row in range(len(spikes))]
        if order != self._order:
            self._places.beginResetModel()
            self._order, self._places.count = order, len(order)
            self._places.endResetModel()
        self._spikes = spikes
        self._load()
        self.viewport().update()

    def rest(self) -> None:
        """Fit no more spikes until they are shown again."""
        self._tiles.want(())

    def forget(self) -> None:
        self._tiles.clear()
        self._spikes, self._requests = None, []
        self._pictures = RecentlyUsed(_PICTURES_KEPT)

    def _load(self) -> None:
        """Those on the screen come first."""
        first = max(self.indexAt(self.viewport().rect().topLeft()).row(), 0)
        if self._requests and self.isVisible():
            rows = self._order[first:] + self._order[:first]
            self._tiles.want([self._requests[row] for row in rows])

    def tile(self, row: int) -> SpikeTile | None:
        """Return what is known of the spike in `row`."""
        found = self._tiles.get(self._requests[row]) if row < len(self._requests) else None
        return found if isinstance(found, SpikeTile) else None

    def places(self, spikes: Spikes, fitting: Fitting) -> list[tuple[str, str]]:
        """Return the side and the lobe of each spike; empty until it is fitted."""
        tiles = (self._tiles.get(FitRequest.of(fitting, spikes, k)) for k in range(len(spikes)))
        return [(e.side, e.lobe) if isinstance(e, SpikeTile) else ("", "") for e in tiles]

    @property
    def waiting(self) -> int:
        """How many spikes are still to be fitted."""
        return sum(self._tiles.get(each) is None for each in self._requests)

    def _arrived(self) -> None:
        self.viewport().update()
        if not self.waiting:
            self.completed.emit()

    def chosen(self) -> list[int]:
        """Return the rows of the selected spikes."""
        return sorted(self._order[index.row()] for index in self.selectedIndexes())

    def choose(self, row: int | None) -> None:
        """Select a spike without announcing it, unless it is among the selected ones."""
        self._is_choosing = True
        if row is None:
            self.selectionModel().clear()
        elif row not in self.chosen():
            index = self._places.index(self._order.index(row))
            self.selectionModel().setCurrentIndex(index, _SELECT)
        self._is_choosing = False

    def _picked(self, index: QModelIndex) -> None:
        if index.isValid() and not self._is_choosing:
            self.row_picked.emit(self._order[index.row()])

    def draw_tile(self, painter: QPainter, cell: QRectF, place: int, is_chosen: bool) -> None:
        """Paint the spike at that `place` of the order."""
        if not (spikes := self._spikes):
            return
        row, box = self._order[place], cell.adjusted(3, 3, -3, -3)
        tile, verdict, (run, time) = self.tile(row), spikes.verdicts[row], spikes.moment(row)
        painter.save()
        painter.setRenderHints(SMOOTH)
        painter.setFont(small_font(self))
        if tile:
            inner = box.adjusted(4, _TEXT_LINE + 3, -4, -2 * _TEXT_LINE - 2)
            painter.setOpacity(0.35 if verdict == REJECTED else 1.0)
            painter.drawPixmap(inner.topLeft(), self._picture(row, tile, inner))
            painter.setOpacity(1.0)
        painter.setPen(pen("accent", 2.5) if is_chosen else pen("border"))
        painter.setBrush(theme.colour("accent", 0.07) if is_chosen else Qt.BrushStyle.NoBrush)
        painter.drawRoundedRect(box, 5, 5)
        left, right = box.left() + 6, box.right() - 6
        top, bottom, score = box.top() + 10, box.bottom() - 10, spikes.scores[row]
        where = f"{tile.side} {tile.lobe}".strip().capitalize() or "Not located" if tile else "…"
        painter.setPen(pen("text"))
        write(painter, left, top, f"Run {run + 1}, {time:.2f} s", Align.AlignLeft)
        write(painter, left, bottom - _TEXT_LINE, where, Align.AlignLeft)
        painter.setPen(pen("muted"))
        write(painter, right, top, f"{score:.1f}" if score == score else "marked", Align.AlignRight)
        write(painter, left, bottom, spikes.notes[row].type, Align.AlignLeft)
        painter.setPen(pen(ROLES[verdict]))
        painter.setFont(small_font(self, bold=bool(verdict == ACCEPTED)))
        write(painter, right, bottom, VERDICTS[verdict], Align.AlignRight)
        painter.restore()

    def _picture(self, row: int, tile: SpikeTile, box: QRectF) -> QPixmap:
        key = self._requests[row], theme.name, (ratio := self.devicePixelRatioF())
        if (kept := self._pictures.get(key)) is not None:
            return kept
        picture = QPixmap(box.size().toSize() * ratio)
        picture.setDevicePixelRatio(ratio)
        picture.fill(theme.colour("base"))
        width, height = box.width() - box.height() * bool(tile.map), box.height()
        with QPainter(picture) as painter:
            painter.setRenderHints(SMOOTH)
            if tile.map:
                placed = MapPainter(tile.map, QRectF(width + 2, 1, height - 3, height - 2))
                placed.field(painter, tile.values, tile.scale, False, fine=False)
                placed.edge(painter)
            x = np.linspace(0, width - 3, tile.waves.shape[1])
            lines = polylines(x, (1 - 0.97 * tile.waves) * height / 2)
            painter.strokePath(lines, pen(theme.colour(tile.kind, 0.55)))
        self._pictures.keep(key, picture)
        return picture
