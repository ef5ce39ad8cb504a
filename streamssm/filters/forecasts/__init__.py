"""The distributions of observations that are still to come."""
