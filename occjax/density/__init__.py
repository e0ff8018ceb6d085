"""A model on a survey as one pure function, with its derivatives."""
