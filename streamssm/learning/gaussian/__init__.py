"""Learning linear Gaussian models."""
