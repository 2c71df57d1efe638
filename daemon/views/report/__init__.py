"""`chamberd report`: one period of one site, as one HTML file."""
