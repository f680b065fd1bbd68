"""The reductions, one file each with its undo, and the workspace they change."""
