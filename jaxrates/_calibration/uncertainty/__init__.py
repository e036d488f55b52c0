"""What else the data allow: standard errors, intervals and posteriors."""
