"""The list of spikes in view: its review, and the fits of single spikes."""
