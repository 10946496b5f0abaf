"""Models that are external programs. No shell is involved, so a cell stays one argument."""
