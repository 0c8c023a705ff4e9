"""Samplers, adaptation and the stopping rule. Nothing here knows about trees."""
