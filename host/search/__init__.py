"""Searches for the cheapest schedule."""
