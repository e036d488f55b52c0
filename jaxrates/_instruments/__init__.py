"""Bonds, options, caps and swaptions, and their implied volatilities."""
