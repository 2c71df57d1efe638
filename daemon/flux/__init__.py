"""Fits, the gas law and quality. No I/O and no clock."""
