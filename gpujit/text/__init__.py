"""Private: numbers, times and jobs as people read them."""
