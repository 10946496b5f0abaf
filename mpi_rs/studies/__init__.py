"""Studies, which repeat selections to score procedures. Start at `study.py`."""
