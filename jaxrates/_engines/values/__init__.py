"""The engine of values: it takes a function of the node at a later date back to an earlier one."""
