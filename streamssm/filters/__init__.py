"""Belief now: filters that take one observation at a time, and the keyed bank."""
