"""Themes, small widgets and dialogs that know no study."""
