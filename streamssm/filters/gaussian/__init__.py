"""The filters whose belief is one Gaussian, and the parts of their engines."""
