"""The open study, and the state that the panels share."""
