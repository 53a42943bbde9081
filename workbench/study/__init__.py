"""Steps, and the study that records which of them ran on what."""
