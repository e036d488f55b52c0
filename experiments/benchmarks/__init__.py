"""Ratios to peers, measured in one process."""

import os

# Numba's threads would otherwise spin after their work, on the cores of the next contender.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
