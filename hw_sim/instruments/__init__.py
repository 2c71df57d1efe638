"""Instruments that speak their real wire protocols."""
