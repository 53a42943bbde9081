"""MRIs, surfaces and the template head."""
