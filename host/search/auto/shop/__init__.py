"""Searches for job shops."""
