"""One recipe on many recordings: a study for each, a summary, and results of the group."""
