"""Carrying a plan from one solve to the next."""
