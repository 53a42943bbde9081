"""The main window: menus, the study's tree, jobs and messages."""
