"""Independent references, random models and other things that many tests use."""
