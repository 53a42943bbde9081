"""Placing labels beside points, so that none covers another."""

from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF, QSizeF

_GAP, _DOT = 9, 5


def dot_box(point: QPointF) -> QRectF:
    return QRectF(point.x() - _DOT, point.y() - _DOT, 2 * _DOT, 2 * _DOT)


def free_place(
    point: QPointF, size: QSizeF, room: QRectF, taken: Sequence[QRectF]
) -> QRectF | None:
    """The nearest box in `room` that touches nothing `taken`; None if there is none.

    It lies towards the nearer side, where it hides least of a head.
    """
    lefts = [point.x() - size.width() - _GAP, point.x() + _GAP]
    lefts = lefts if point.x() < room.center().x() else lefts[::-1]
    for line in range(int(room.height() / size.height())):
        away = _GAP + line * (size.height() + 1)
        for left in lefts:
            for top in (point.y() - away - size.height(), point.y() + away):
                within = min(max(left, room.left()), room.right() - size.width())
                box = QRectF(QPointF(within, top), size)
                if room.contains(box) and not any(map(box.intersects, taken)):
                    return box
    return None
