"""Maximising the likelihood directly, over named parameters, and the standard errors at the maximum."""
