"""Checked expression trees turned into machine code, which the kernels call by address."""
