"""The `presolve-tnlp` command."""
