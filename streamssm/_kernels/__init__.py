"""Compiled arithmetic on arrays that the Python layers have already validated."""
