"""Self-contained web pages about runs and sweeps."""
