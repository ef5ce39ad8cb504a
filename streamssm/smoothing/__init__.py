"""Belief about the past: fixed-lag and whole-sequence smoothers, and the most probable paths."""
