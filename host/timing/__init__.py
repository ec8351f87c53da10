"""Engines that time sequences and moves, and the back ends that they run on."""
