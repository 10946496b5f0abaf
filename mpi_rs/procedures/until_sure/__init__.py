"""--until-sure: sampling until the selection is surely good enough."""
