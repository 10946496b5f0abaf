"""The procedure `adaptive`, and the two ways in which it spends a budget on any goal."""
