"""Where each built-in command stands in the menus and in `--help`, in the order of the work."""

from typing import NamedTuple


class Section(NamedTuple):
    """Commands between two separators; or, with a title, in a `submenu` of the section before."""

    commands: str
    submenu: str = ""

    @property
    def names(self) -> list[str]:
        return self.commands.split()


MENUS: dict[str, tuple[Section, ...]] = {
    "Recording": (
        Section("suggest-bads mark-bad rebuild-bads"),
        Section("filter"),
        Section("events annotation-events import-events edit-events"),
        Section("annotate annotations"),
        Section("channel-types place-electrodes rereference"),
        Section("crop join resample move-head"),
    ),
    "Clean": (
        Section("clean propose-cleaning"),
        Section("head-positions remove-coil-signals annotate-movement"),
        Section("find-sss-bads sss"),
        Section("regress-references hfc rebuild-electrodes"),
        Section("find-heartbeats find-blinks make-projections projections describe-projections"),
        Section("ica remove-components"),
    ),
    "Average": (
        Section("average baseline rejections"),
        Section("peaks field-map covariance"),
        Section("combine merge-runs"),
        Section("cut-trials choose-trials trial-table"),
        Section("from-study grand-average"),
    ),
    "Dipoles": (
        Section("fit-dipole bootstrap"),
        Section("review-dipoles dipole-table"),
        Section("propose-model dipole-model music apply-model"),
        Section("compare-fits calibrate-skull"),
        Section("phantom"),
    ),
    "Anatomy": (
        Section("segment cortex template"),
        Section("coregister"),
        Section("head-model source-space forward sensitivity"),
    ),
    "Sources": (
        Section("image"),
        Section("source-peaks source-map contrast project-to-surface"),
        Section("region region-waveforms region-currents"),
        Section("corrected-threshold resolution"),
        Section("morph average-sources"),
        Section("import-prior place-estimate"),
    ),
    "Rhythms": (
        Section("spectrum band-power"),
        Section("tfr tfr-baseline tse spectral-image spectral-map"),
        Section("coherence coherence-map coherent-sources"),
        Section("phase-locking phase-locking-contrast"),
        Section("region-spectra band-map connectivity seed-map fixed-segments"),
    ),
    "Statistics": (
        Section("cluster-test tfr-cluster-test"),
        Section("source-cluster-test group-test"),
    ),
    "Clinic": (
        Section("work-up"),
        Section("find-spikes review-spikes fit-spikes cluster-spikes"),
        Section(
            "mark-spikes import-spikes find-similar-spikes join-spikes merge-spikes "
            "inspect-spike cluster-averages source-montage",
            "More on spikes",
        ),
        Section("kurtosis-image kurtosis-traces kurtosis-spikes", "Kurtosis"),
        Section("seizure-map seizure-image seizure-average", "Seizures"),
        Section("map-function laterality-over-time"),
        Section("grow-lesion import-lesion find-vessels lesion-distances"),
        Section("findings pin-view report-notes report navigator navigator-images"),
    ),
}
"""A step whose own `menu` is empty, and a command that is no step, stand here for `--help`."""

STEP_MENUS = tuple(MENUS)
PLUGINS = "Plugins"


def commands_in(menu: str) -> list[str]:
    """Return the names of a menu's built-in commands, from top to bottom."""
    return [name for section in MENUS.get(menu, ()) for name in section.names]
