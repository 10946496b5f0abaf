"""What a run looks for: the best designs, the best within limits, or a front."""
