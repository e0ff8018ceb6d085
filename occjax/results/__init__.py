"""`Fit`, and what is read from one fit: intervals, predictions, states and its stored form."""
