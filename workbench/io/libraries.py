"""The libraries that reading imports on first use."""


def import_libraries() -> None:
    """Import them now, so that a thread in the background can spare another the wait."""
    import mne.transforms  # noqa: F401
    import nibabel  # noqa: F401
