"""What the window restores with a study."""

from contextlib import suppress
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from workbench.core.data.modalities import Modality
from workbench.gui.desk.filter_edges import Edges


class ViewState(BaseModel):
    """The cursor, the item in hand and the panels' choices. None leaves a choice to its panel.

    A study, and `Desk.remember`, spell the names with spaces. A name that is not declared here is
    a plugin's: it holds any JSON value, and is read as from a dict.
    """

    model_config = ConfigDict(
        alias_generator=lambda name: name.replace("_", " "), extra="allow", validate_assignment=True
    )

    # The cursor and the focus, as they were last saved.
    latency: float | None = None
    moment: float = 0.0
    frequency: float = 10.0
    channels: tuple[str, ...] = ()
    point: tuple[float, float, float] | None = None
    point_to_mni: list[list[float]] | None = Field(default=None, alias="point to MNI")
    selected: int | None = None
    condition: str | None = None
    row: int = 0
    recent: list[int] = []

    workspace: str = ""
    modality: Modality = "meg"
    # Browse
    browse: dict[str, Any] = {}
    display_filter: Edges | None = None
    before_cleaning: bool = False
    # Average
    average_page: int = 0
    channel: str = ""
    hidden_conditions: tuple[str, ...] = ()
    layout_extras: tuple[str, ...] = ()
    layout_sensors: str | None = None
    # Field maps and Dipoles
    map_kind: str = "helmet"
    contour_step: int = 0
    voltage_step: float = 0
    map_interval: int = 0
    map_selected: bool = False
    map_residual: bool = False
    criteria: str | None = None
    # Anatomy
    layers: tuple[str, ...] = ("Scalp",)
    outlines: bool = True
    cortex_outlines: bool = True
    cortex_failures: dict[str, str] = {}
    contrast: tuple[float, float] = (0.5, 1.0)
    compare: str | None = None
    landmarks: dict[str, dict[str, list[float]]] = {}
    # Sources
    images_seen: tuple[int, ...] = ()
    compared: tuple[int, ...] = ()
    source_scales: dict[str, list[float | str]] = {}
    cortex_surface: str = "inflated"
    cortex_sides: str = "both"
    cortex_smoothing: int | None = None
    cortex_borders: bool = False
    cortex_dipoles: bool = True
    # Rhythms
    tfr_measure: str | None = None
    tfr_sensors: str | None = None
    tfr_channel: str | None = None
    tfr_box: tuple[float, float, float, float] | None = None
    # Spikes
    spike_page: int = 0
    spike_order: str = "run"
    spike_length: float = Field(default=3.0, gt=0.1)
    spike_band: tuple[float, float] = (3.0, 70.0)
    spike_sensors: str = ""
    spike_montage: str = ""
    spike_sources: str = "montage"
    spike_scales: dict[str, float] = {}
    # Report
    report_tab: int | None = None
    deidentify: bool = False

    @classmethod
    def restored(cls, saved: object) -> "ViewState":
        """Return the state that a study saved. A value of the wrong type gets its default."""
        view = cls()
        for name, value in saved.items() if isinstance(saved, dict) else ():
            with suppress(ValidationError):
                view[name] = value
        return view

    def saved(self) -> dict[str, Any]:
        """Return what has been set, as a study keeps it."""
        saved = self.model_dump(by_alias=True, exclude_unset=True) | self._others()
        if self.display_filter is not None:
            saved["display filter"] = self.display_filter._asdict()
        return saved

    def __setitem__(self, name: str, value: Any) -> None:
        if name in _FIELDS:
            setattr(self, _FIELDS[name], value)
        else:
            self._others()[name] = value

    def __getitem__(self, name: str) -> Any:
        return getattr(self, _FIELDS[name]) if name in _FIELDS else self._others()[name]

    def __contains__(self, name: str) -> bool:
        return _FIELDS.get(name) in self.model_fields_set or name in self._others()

    def get(self, name: str, default: Any = None) -> Any:
        """Return what was remembered under `name`, or else `default`."""
        return self[name] if name in self else default  # noqa: SIM401

    def _others(self) -> dict[str, Any]:
        assert self.model_extra is not None
        return self.model_extra


_FIELDS = {field.alias: name for name, field in ViewState.model_fields.items()}
