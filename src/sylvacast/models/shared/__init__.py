"""The parts that several models have in common: maturation, seed rain and counts."""
