"""A tracker between a source and a sink."""
