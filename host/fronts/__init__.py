"""The Pareto archive, and searches for the cost-makespan front."""
