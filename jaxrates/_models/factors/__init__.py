"""Several Gaussian factors, and a floor under their curves."""
