"""Observed rates: tables, histories and the file reader."""
