"""Solving one block of equations from a cold start. `stages.py` has the order in which things are tried."""
