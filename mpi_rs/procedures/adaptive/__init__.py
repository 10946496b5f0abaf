"""The procedure `adaptive`, with and without common random numbers and constraints."""
