"""Searches for a single machine."""
