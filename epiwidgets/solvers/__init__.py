"""Solving: code generation, compiled kernels, batches, random runs and accuracy studies."""
