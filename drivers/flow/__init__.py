"""Mass-flow controllers."""
