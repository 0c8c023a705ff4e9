"""What is computed from posteriors."""
