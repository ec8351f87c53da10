"""Private: the page, work lists and reasons that people read."""
