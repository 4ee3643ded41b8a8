"""Fits a scenario to the power that was measured in its grid."""
