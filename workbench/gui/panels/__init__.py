"""One panel for each workspace: views wired to the study and the cursor."""
