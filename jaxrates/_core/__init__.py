"""What every layer shares: argument checks, parameter domains and safe file writing."""
