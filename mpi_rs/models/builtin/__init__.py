"""The built-in problems: the paper's flow line and normal configurations, and an inventory."""
