"""Tracking many objects from detections that carry no identity."""
