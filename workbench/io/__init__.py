"""Files to core types and back. The only importer of mne, always on first use."""
