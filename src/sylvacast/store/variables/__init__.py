"""The registry of stored inputs: one module for each kind, each variable declared once."""
