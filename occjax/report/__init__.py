"""What a person reads: the printed summary, and the HTML report."""
