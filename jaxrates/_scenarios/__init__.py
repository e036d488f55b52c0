"""Scenario files, charts and the report."""
