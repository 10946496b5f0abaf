"""The paper's experiments, as declarations over studies."""
