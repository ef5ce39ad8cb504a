"""Forecasts from a weighted average of structural filters, which needs no variances and no optimiser."""
