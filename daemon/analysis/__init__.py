"""Work on many closures."""
