"""From a specification to an estimate: starts, the search, closed forms and the two stages."""
