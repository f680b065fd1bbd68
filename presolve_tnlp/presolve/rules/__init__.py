"""One file per rule. A rule reads the workspace and yields reductions; plan/registry.py lists them."""
