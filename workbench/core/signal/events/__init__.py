"""Events and annotations: found on trigger channels, edited, and grouped into conditions."""
