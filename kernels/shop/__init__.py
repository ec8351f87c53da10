"""Timing and moves in a job shop."""
