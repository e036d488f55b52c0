"""Ratios to peers, measured in one process."""
