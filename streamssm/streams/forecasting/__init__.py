"""Forecasts of the series in a file, which continue its column of times."""
