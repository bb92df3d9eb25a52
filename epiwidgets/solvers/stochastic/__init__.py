"""Runs with chance in them: jump processes made from flows, and the cellular automaton."""
