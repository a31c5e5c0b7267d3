"""ADMM: a controller that agrees with its partners in rounds of messages."""
