"""A look inside a model: its structure, and what presolve makes of it."""
