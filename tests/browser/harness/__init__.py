"""Drives real JupyterLab in headless Chromium."""
