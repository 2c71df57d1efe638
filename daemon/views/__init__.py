"""Plots, reports and the web page. Its modules need the extra `web`."""
