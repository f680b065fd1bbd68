"""Reductions that remove rows or use them to tighten bounds."""
