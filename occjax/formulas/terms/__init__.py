"""Random terms, one file each. `base.py` says what a term has to give."""
