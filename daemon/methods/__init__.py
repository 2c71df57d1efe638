"""One module for each way to measure: its settings, its steps and its fit."""
