"""The two-pass timing, as the searches use it."""
