"""What one agent knows and does in a sample: perceive, solve, apply and tell the others."""
