"""Annealing that times a batch of neighbours in step, one to a lane, on a window of a shop."""
