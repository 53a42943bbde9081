"""Tests between people: their design, and what each kind of result gives to one."""
