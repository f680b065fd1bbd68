"""Reductions on columns. Except for fixed ones, they touch only variables that are linear everywhere."""
