"""Private: the formats of the public benchmark sets."""
