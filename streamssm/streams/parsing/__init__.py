"""Rows of numbers from records."""
