"""Rhythms and their coupling: a page for each kind of result."""

from workbench.gui.desk.desk import Desk
from workbench.gui.desk.preparing import sensors_in_view
from workbench.gui.desk.resting import lacks_events
from workbench.gui.panels.clinical.seizures.page import SeizurePage
from workbench.gui.panels.modality_switch import ModalitySwitch
from workbench.gui.panels.page import Page
from workbench.gui.panels.paged import PagedPanel
from workbench.gui.panels.spectral.between_people import GroupTestPage
from workbench.gui.panels.spectral.clusters import ClustersPage
from workbench.gui.panels.spectral.coherence import CoherencePage
from workbench.gui.panels.spectral.phase_locking import LockingPage
from workbench.gui.panels.spectral.rest.connectivity import ConnectivityPage
from workbench.gui.panels.spectral.rest.spectra import RegionSpectraPage
from workbench.gui.panels.spectral.spectra import SpectraPage
from workbench.gui.panels.spectral.time_frequency.making import tfr_in_view
from workbench.gui.panels.spectral.time_frequency.page import TimeFrequencyPage
from workbench.study.graph import Item

_PAGES: tuple[type[Page], ...] = (
    TimeFrequencyPage,
    LockingPage,
    SpectraPage,
    CoherencePage,
    ConnectivityPage,
    RegionSpectraPage,
    ClustersPage,
    GroupTestPage,
)


class RhythmsPanel(PagedPanel):
    title, picture, step, maker = "Rhythms", "waveform", "tfr", "tfr"
    shows = tuple(kind for page in _PAGES for kind in page.shows)
    missing = (
        "Time-frequency takes the single trials of the condition in view. The other buttons take "
        "the whole recording, as at rest. The Rhythms menu also has phase locking and coherence."
    )
    offers_rest = "always"

    def __init__(self, desk: Desk) -> None:
        modality = ModalitySwitch(desk)
        super().__init__(desk, "|", "Sources from", modality)
        self.modality = modality

    def refresh(self) -> None:
        self.modality.show_for(sensors_in_view(self.desk))
        super().refresh()

    @classmethod
    def step_in_view(cls, desk: Desk) -> str:
        if not cls.subject(desk) and lacks_events(desk):
            return "connectivity"
        return super().step_in_view(desk)

    @classmethod
    def make(cls, desk: Desk) -> None:
        tfr_in_view(desk)

    def page_for(self, item: Item) -> type[Page]:
        if item.step == "seizure-map":
            return SeizurePage
        return next(each for each in _PAGES if item.holds(*each.shows))
