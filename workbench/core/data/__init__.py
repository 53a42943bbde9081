"""The data types. All are frozen and in SI units."""

from workbench.core.data.anatomy import Anatomy, Coregistration, Hemisphere, Volume
from workbench.core.data.category import Category, Transition
from workbench.core.data.coils import Coils
from workbench.core.data.components import Components
from workbench.core.data.connectivity import Connectivity
from workbench.core.data.coupling import PhaseLocking
from workbench.core.data.covariance import Covariance
from workbench.core.data.dipole_model import DipoleModel
from workbench.core.data.dipoles import Dipoles
from workbench.core.data.epochs import Epochs
from workbench.core.data.estimate import SourceEstimate, StoredActivity
from workbench.core.data.events import Events
from workbench.core.data.evoked import Averages, Evoked
from workbench.core.data.findings import Finding, Findings
from workbench.core.data.geometry import Digitization, Frame, Points, Surface, Transform
from workbench.core.data.head_coils import HeadCoils
from workbench.core.data.head_positions import HeadPositions
from workbench.core.data.laterality import Laterality
from workbench.core.data.operators import (
    Compensation,
    Projection,
    Projections,
    Reference,
    SssRecord,
)
from workbench.core.data.recording import Annotation, Annotations, ArraySource, Recording
from workbench.core.data.region_spectra import RegionSpectra
from workbench.core.data.regions import Region, Regions
from workbench.core.data.sensors import Sensors
from workbench.core.data.skull import SkullCalibration
from workbench.core.data.sources import Forward, SourceMap, SourceSpace
from workbench.core.data.spikes import Spikes
from workbench.core.data.surgical import Structure
from workbench.core.data.table import Table
from workbench.core.data.time_frequency import TimeFrequency
from workbench.core.data.waveforms import Waveforms
from workbench.core.record import Array, record

__all__ = [
    "Anatomy",
    "Annotation",
    "Annotations",
    "Array",
    "ArraySource",
    "Averages",
    "Category",
    "Coils",
    "Compensation",
    "Components",
    "Connectivity",
    "Coregistration",
    "Covariance",
    "Digitization",
    "DipoleModel",
    "Dipoles",
    "Epochs",
    "Events",
    "Evoked",
    "Finding",
    "Findings",
    "Forward",
    "Frame",
    "HeadCoils",
    "HeadPositions",
    "Hemisphere",
    "Laterality",
    "PhaseLocking",
    "Points",
    "Projection",
    "Projections",
    "Recording",
    "Reference",
    "Region",
    "RegionSpectra",
    "Regions",
    "Sensors",
    "SkullCalibration",
    "SourceEstimate",
    "SourceMap",
    "SourceSpace",
    "Spikes",
    "SssRecord",
    "StoredActivity",
    "Structure",
    "Surface",
    "Table",
    "TimeFrequency",
    "Transform",
    "Transition",
    "Volume",
    "Waveforms",
    "record",
]
