"""The one model of an output's noise, for sampling, stopping and claims. See docs/claims.md.

Start with `shape.py`, which judges by all of a run's designs how far an output is from normal.
`margins.py` turns that into the distance within which a true mean lies.
"""
