"""Tables of designs, from files and from Python objects."""
