"""Learning parameters: sufficient statistics, M-steps and gradients, in batch and on the stream."""
