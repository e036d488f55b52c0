"""Gaussian factors whose speeds are the same in all regimes, so that they need no grid."""
