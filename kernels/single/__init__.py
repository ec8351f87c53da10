"""Timing and moves on a single machine."""
