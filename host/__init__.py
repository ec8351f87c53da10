"""Private: searches, the convex-flow timing and the Pareto archive. They see packed arrays only."""
