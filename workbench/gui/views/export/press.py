"""A paint device that passes a view's drawing on to a file, made fit for print.

Views draw for the screen, with hairlines of one device pixel and colours kept from the dark
theme. Mending that here mends it for every view, also for pyqtgraph's items and for plugins.
"""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Any

from PySide6.QtCore import QPointF, QSizeF, Qt
from PySide6.QtGui import (
    QBrush,
    QColor,
    QFont,
    QFontInfo,
    QImage,
    QPaintDevice,
    QPaintEngine,
    QPaintEngineState,
    QPainter,
    QPainterPath,
    QPen,
    QPolygonF,
    QTextItem,
)

_Metric, _Dirty, _Hint = QPaintDevice.PaintDeviceMetric, QPaintEngine.DirtyFlag, QPainter.RenderHint
_Mode, _LARGEST_SIDE = Qt.TransformationMode, 4000


class Press(QPaintDevice):
    """A sheet of `size` in a view's pixels, which `target` paints in those units.

    Each of them will be `density` pixels of the file. `inks` replace colours, both as 0xRRGGBB.
    """

    def __init__(
        self, target: QPainter, size: QSizeF, screen_dpi: int, density: float, inks: dict[int, int]
    ) -> None:
        super().__init__()
        self._size, self._dpi, self.density = size, screen_dpi, density
        self._engine = _Relay(target, density, inks)

    def paintEngine(self) -> QPaintEngine:
        return self._engine

    def metric(self, metric: QPaintDevice.PaintDeviceMetric) -> int:
        width, height, dpi = self._size.width(), self._size.height(), self._dpi
        return {
            _Metric.PdmWidth: math.ceil(width),
            _Metric.PdmHeight: math.ceil(height),
            _Metric.PdmWidthMM: round(width / dpi * 25.4),
            _Metric.PdmHeightMM: round(height / dpi * 25.4),
            _Metric.PdmDepth: 32,
            _Metric.PdmNumColors: 2**24,
            _Metric.PdmDevicePixelRatio: 1,
            _Metric.PdmDevicePixelRatioScaled: int(self.devicePixelRatioFScale()),
        }.get(metric, dpi)


class _Relay(QPaintEngine):
    def __init__(self, target: QPainter, density: float, inks: dict[int, int]) -> None:
        super().__init__(QPaintEngine.PaintEngineFeature.AllFeatures)
        self._target, self._density, self._inks = target, density, inks
        self._sheet, self._is_clipped_anew = target.transform(), False
        self._clips: list[QPainterPath] = []
        target.setRenderHints(_Hint.Antialiasing | _Hint.LosslessImageRendering)

    def begin(self, _device: QPaintDevice) -> bool:
        return True

    def end(self) -> bool:
        return True

    def type(self) -> QPaintEngine.Type:
        return QPaintEngine.Type.User

    def updateState(self, state: QPaintEngineState) -> None:
        """Keep the clips in the sheet's units. The painter would round them in a plot's own."""
        changed, outline = state.state(), QPainterPath()
        self._is_clipped_anew |= bool(changed & _Dirty.DirtyClipEnabled)
        if changed & _Dirty.DirtyClipPath:
            outline = state.clipPath()
        elif changed & _Dirty.DirtyClipRegion:
            outline.addRegion(state.clipRegion())
        else:
            return
        self._is_clipped_anew, operation = True, state.clipOperation()
        if operation != Qt.ClipOperation.IntersectClip:
            self._clips = []
        if operation != Qt.ClipOperation.NoClip:
            self._clips.append(state.transform().map(outline))

    def _follow(self) -> QPainter:
        """Give the target the clip, opacity and transform of the view's painter; return that."""
        source, target = self.painter(), self._target
        if self._is_clipped_anew:
            self._is_clipped_anew = False
            target.setTransform(self._sheet)
            if self._clips and source.hasClipping():
                target.setClipPath(reduce(QPainterPath.intersected, self._clips))
            else:
                target.setClipping(False)
        target.setTransform(source.deviceTransform() * self._sheet)
        target.setOpacity(source.opacity())
        return source

    def _inked(self, brush: QBrush) -> QBrush:
        colour, brush = brush.color(), QBrush(brush)
        if (rgb := self._inks.get(colour.rgb() & 0xFFFFFF)) is not None:
            brush.setColor(QColor.fromRgba(rgb | colour.alpha() << 24))
        return brush

    def _trace(self, path: QPainterPath, is_filled: bool) -> None:
        source, target = self._follow(), self._target
        line, transform = QPen(source.pen()), source.deviceTransform()
        if line.isCosmetic() or line.style() == Qt.PenStyle.NoPen:
            path = transform.map(path)
            target.setTransform(self._sheet)
            line.setWidthF(line.widthF() or 1)
            line.setCosmetic(False)
        line.setBrush(self._inked(line.brush()))
        target.setPen(line)
        target.setBrush(self._inked(source.brush()) if is_filled else QBrush())
        target.drawPath(path)

    def drawPath(self, path: QPainterPath) -> None:
        self._trace(path, is_filled=True)

    def drawPolygon(self, points: Iterable[Any], mode: QPaintEngine.PolygonDrawMode) -> None:
        path = QPainterPath()
        path.addPolygon(QPolygonF([QPointF(each) for each in points]))
        if is_closed := mode != QPaintEngine.PolygonDrawMode.PolylineMode:
            path.closeSubpath()
        if mode == QPaintEngine.PolygonDrawMode.WindingMode:
            path.setFillRule(Qt.FillRule.WindingFill)
        self._trace(path, is_closed)

    def drawTextItem(self, place: Any, item: QTextItem) -> None:
        source, font = self._follow(), QFont(item.font())
        if source.pen().style() != Qt.PenStyle.NoPen:
            font.setPixelSize((found := QFontInfo(item.font())).pixelSize())
            font.setFamily(found.family())  # An alias would mean nothing to an SVG's reader.
            font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
            self._target.setFont(font)
            self._target.setPen(self._inked(source.pen().brush()).color())
            self._target.drawText(place, item.text())

    def drawPixmap(self, box: Any, pixmap: Any, part: Any) -> None:
        self.drawImage(box, pixmap.toImage(), part)

    def drawImage(self, box: Any, image: QImage, part: Any, _flags: Any = None) -> None:
        """Enlarge it first: some readers of SVG and PDF always smooth, and others never do."""
        source, image = self._follow(), image.copy(part.toAlignedRect())
        if image.isNull():
            return
        image.setDevicePixelRatio(1)
        is_smooth = source.testRenderHint(_Hint.SmoothPixmapTransform)
        room = source.deviceTransform().mapRect(box).size() * self._density / (1 + is_smooth)
        width, height = (
            has * max(int(min(wanted, _LARGEST_SIDE) / has), 1)
            for wanted, has in [(room.width(), image.width()), (room.height(), image.height())]
        )
        mode = _Mode.SmoothTransformation if is_smooth else _Mode.FastTransformation
        image = image.scaled(width, height, Qt.AspectRatioMode.IgnoreAspectRatio, mode)
        self._target.setRenderHint(_Hint.SmoothPixmapTransform, is_smooth)
        self._target.drawImage(box, image)
