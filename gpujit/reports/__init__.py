"""Private: what people look at."""
