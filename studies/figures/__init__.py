"""Figures of runs and sweeps. Each function returns a matplotlib figure."""
