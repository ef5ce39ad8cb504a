"""The targets of scripts/fuzz.py. Each takes bytes, and raises if what it tries is wrong."""
