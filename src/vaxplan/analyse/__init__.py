"""Questions about a plan: what else could be done, what it spares, why, and what if."""
