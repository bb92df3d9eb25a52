"""Measuring methods: errors, orders, work, and the eigenvalues that limit the step."""
