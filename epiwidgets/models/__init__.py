"""Models as lists of flows, and everything that follows from the flows."""
