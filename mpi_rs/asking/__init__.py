"""A run that the user's own loop drives, through `mpi_rs.Selection`. Start with `session.py`."""
