"""Functional Mock-up Units for co-simulation, of FMI 2 and 3. Only this package knows FMPy."""
