"""Arrays in, arrays out: the likelihood, its maximisation and the tuning of the penalty."""
