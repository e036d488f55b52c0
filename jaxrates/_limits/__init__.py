"""Limits on a set of scenarios: their figures, the check of a set, and the errors of sampling."""
