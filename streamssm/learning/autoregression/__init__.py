"""Learning to predict from past values."""
