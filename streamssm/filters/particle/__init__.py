"""The particle filter."""

from .filter import ParticleFilter as ParticleFilter  # pickles of the first release name it here
