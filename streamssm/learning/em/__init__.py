"""What EM does for every family: statistics, and the loops that raise the likelihood."""
