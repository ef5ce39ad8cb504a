"""Records from bytes, and back."""
