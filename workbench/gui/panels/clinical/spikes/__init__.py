"""The Spikes workspace, and the list of spikes in Browse."""
