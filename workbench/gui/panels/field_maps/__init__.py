"""The Field maps workspace."""

from workbench.gui.panels.field_maps.panel import FieldMapsPanel

__all__ = ["FieldMapsPanel"]
