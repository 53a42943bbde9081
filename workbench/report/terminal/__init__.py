"""Results and the patient as text for a terminal."""
