"""The published methods, which users ask for by name."""
