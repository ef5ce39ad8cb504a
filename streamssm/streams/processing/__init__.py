"""Rows through their filters."""
