"""The Explorer and the controls that it is composed of."""
