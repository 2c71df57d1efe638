"""Calibrating the analyzers of a running daemon. docs/calibration.md describes it."""
