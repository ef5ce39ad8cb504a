"""The M-step, gradient and coordinates of each kind of parameter."""
