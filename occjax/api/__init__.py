"""What users call: `fit` and its kin, and the results that they return."""
