"""A batch's table, and its page of quality figures."""
