"""Private: the readers and writers behind `gpujit.read` and `gpujit.write`."""
