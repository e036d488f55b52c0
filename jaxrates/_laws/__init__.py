"""Laws of the length of a regime and of its level."""
