"""Where each built-in command stands in the menus and in `--help`, in the order of the work."""

from typing import NamedTuple


class MenuSection(NamedTuple):
    """Commands between two separators; or, with a title, in a `submenu` of the section before."""

    commands: str
    submenu: str = ""

    @property
    def names(self) -> list[str]:
        return self.commands.split()


MENUS: dict[str, tuple[MenuSection, ...]] = {
    "Recording": (
        MenuSection("suggest-bads mark-bad rebuild-bads"),
        MenuSection("filter"),
        MenuSection("events annotation-events import-events edit-events"),
        MenuSection("annotate annotations"),
        MenuSection("channel-types place-electrodes rereference"),
        MenuSection("crop join resample move-head"),
    ),
    "Clean": (
        MenuSection("clean propose-cleaning"),
        MenuSection("head-positions remove-coil-signals annotate-movement"),
        MenuSection("find-sss-bads sss"),
        MenuSection("regress-references hfc rebuild-electrodes"),
        MenuSection(
            "find-heartbeats find-blinks make-projections projections describe-projections"
        ),
        MenuSection("ica remove-components"),
    ),
    "Average": (
        MenuSection("average baseline rejections"),
        MenuSection("peaks field-map covariance"),
        MenuSection("combine merge-runs"),
        MenuSection("cut-trials choose-trials trial-table"),
        MenuSection("from-study grand-average"),
    ),
    "Dipoles": (
        MenuSection("fit-dipole bootstrap"),
        MenuSection("review-dipoles dipole-table"),
        MenuSection("propose-model dipole-model music apply-model"),
        MenuSection("compare-fits calibrate-skull"),
        MenuSection("phantom"),
    ),
    "Anatomy": (
        MenuSection("segment cortex template"),
        MenuSection("coregister"),
        MenuSection("head-model source-space forward sensitivity"),
    ),
    "Sources": (
        MenuSection("image"),
        MenuSection("source-peaks source-map contrast project-to-surface"),
        MenuSection("region region-waveforms region-currents"),
        MenuSection("corrected-threshold resolution"),
        MenuSection("morph average-sources"),
        MenuSection("import-prior place-estimate"),
    ),
    "Rhythms": (
        MenuSection("spectrum band-power"),
        MenuSection("tfr tfr-baseline tse spectral-image spectral-map"),
        MenuSection("coherence coherence-map coherent-sources"),
        MenuSection("phase-locking phase-locking-contrast"),
        MenuSection("region-spectra band-map connectivity seed-map fixed-segments"),
    ),
    "Statistics": (
        MenuSection("cluster-test tfr-cluster-test"),
        MenuSection("source-cluster-test group-test"),
    ),
    "Clinic": (
        MenuSection("work-up"),
        MenuSection("find-spikes review-spikes fit-spikes cluster-spikes"),
        MenuSection(
            "mark-spikes import-spikes find-similar-spikes join-spikes merge-spikes "
            "inspect-spike cluster-averages source-montage",
            "More on spikes",
        ),
        MenuSection("kurtosis-image kurtosis-traces kurtosis-spikes", "Kurtosis"),
        MenuSection("seizure-map seizure-image seizure-average", "Seizures"),
        MenuSection("map-function laterality-over-time"),
        MenuSection("grow-lesion import-lesion find-vessels lesion-distances"),
        MenuSection("findings pin-view report-notes report navigator navigator-images"),
    ),
}
"""A step whose own `menu` is empty, and a command that is no step, stand here for `--help`."""

STEP_MENUS = tuple(MENUS)
PLUGINS = "Plugins"


def commands_in(menu: str) -> list[str]:
    """Return the names of a menu's built-in commands, from top to bottom."""
    return [name for section in MENUS.get(menu, ()) for name in section.names]
