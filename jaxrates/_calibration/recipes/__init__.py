"""The fits that have names, each with its starts and its stages."""
