"""The MPS format, fixed or free."""
