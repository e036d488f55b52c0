"""What a fit minimises: a model's values against data."""
