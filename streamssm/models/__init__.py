"""What the world is: validated, immutable parameters, and sampling from them."""
