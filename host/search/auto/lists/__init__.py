"""Annealing on the builder's list, which is slower than the lanes but knows every rule."""
