"""From a survey and a model to estimates, intervals, predictions and checks."""
