"""The method lab: widgets that take numerical methods apart and compare them."""
