"""The History window: the steps of a study as a graph, and the list of its changes."""
