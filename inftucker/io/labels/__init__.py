"""Names of modes and entities, and matching them. Labels go off the data, and back on results."""
