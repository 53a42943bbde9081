"""Running a recipe on many recordings."""
