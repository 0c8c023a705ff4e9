"""MCMC samplers, their adaptation, and convergence diagnostics. Nothing here is specific to forests."""
