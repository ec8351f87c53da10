"""The engine for job shops: timing as a convex flow."""
