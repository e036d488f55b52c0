"""The fit loop, for one loss or for a batch."""
