"""Observed rates: histories, panels, curves, their quoting conventions, and the file reader."""
