"""Private: how a schedule's jobs fare, and how it shows itself in a notebook or a frame."""
