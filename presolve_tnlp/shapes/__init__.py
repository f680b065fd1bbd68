"""Derivatives of a CasADi graph that repeats a few shapes: each is differentiated once, and run in lanes."""
