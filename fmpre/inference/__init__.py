"""What is reported beside the estimates: uncertainty, choice of J and diagnostics."""
