"""The climate-bin pseudo-IPM of Gelfand, Ghosh and Clark (2013)."""
