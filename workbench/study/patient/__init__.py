"""The patient: visits, what belongs to each result, and the findings."""
