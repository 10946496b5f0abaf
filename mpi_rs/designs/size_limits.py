"""The largest tables that are read. They are far above real use, and keep a wrong file out."""

MOST_ROWS = 50_000_000
MOST_COLUMNS = 10_000
LARGEST_CELL = 100_000  # characters
MOST_CELLS = 1_000_000_000
LONGEST_LINE = 20_000_000  # characters
