"""Where a patient stands, and what to do next. It reads no samples."""
