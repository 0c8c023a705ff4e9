"""Forecasts: a fit applied to an inventory, carried forward in chunks of plots, and added up by domain."""
