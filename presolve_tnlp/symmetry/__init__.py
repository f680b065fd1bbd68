"""Folding symmetric convex problems, and unfolding an LP to a vertex."""
