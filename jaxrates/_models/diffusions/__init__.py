"""General diffusions, solved by finite differences."""
