"""How well a model describes data: comparisons with history."""
