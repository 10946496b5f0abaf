"""Results for people to read. To add a report, write its file and add a line here."""

#: Each is an option of the `report` command: its name, the module with its `write`, and its help.
REPORTS = {
    "csv": ("spreadsheet", "write one row a design, or a cell of a study"),
    "html": ("page", "write one self-contained page"),
}
