"""Losses, constraints and the fit loop."""
