"""The model interface, and one model per file."""
