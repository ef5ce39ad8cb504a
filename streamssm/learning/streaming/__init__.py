"""Filters that learn from a bounded buffer."""
