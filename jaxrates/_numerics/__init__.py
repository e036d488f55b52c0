"""Kernels on plain arrays."""
