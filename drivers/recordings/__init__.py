"""Readers of the files that analyzers write themselves. A format is one module, listed in `formats`."""
