"""Lower bounds on the cost, by Lagrangian relaxation."""
