"""Models with Gaussian noise."""
