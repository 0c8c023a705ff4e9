"""Simulated inputs, written in the real file formats."""
