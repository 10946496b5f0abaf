"""The procedures that the paper studies: its greedy ones, and those that it compares them with."""
