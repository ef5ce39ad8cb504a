"""Learning switching models."""
