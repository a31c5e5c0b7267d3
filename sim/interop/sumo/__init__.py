"""SUMO's files, and SUMO itself in this process. Only this package imports libsumo."""
