"""How Python becomes machine code. All that builds on the internals of Numba is here."""
