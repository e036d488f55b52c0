"""From what the author of a rate's dynamics writes to all that the engines ask."""
