"""Derivatives of a CasADi graph: each shape that it repeats is differentiated once, and run in lanes."""
