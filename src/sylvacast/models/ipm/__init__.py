"""Integral projection models of inventory plots."""
