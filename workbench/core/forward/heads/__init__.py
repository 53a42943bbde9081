"""Head models: a conductor with its anatomy, and how wrong it may be."""
