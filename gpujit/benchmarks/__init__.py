"""Private: the measurements behind `gpujit bench`."""
