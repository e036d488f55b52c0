"""What a table of scenarios means, whoever wrote it."""
