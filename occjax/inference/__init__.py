"""A path that pickled fits name. Nothing else lives here."""
