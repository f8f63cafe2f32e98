"""How measurements stray from the law: a file for each term, and their likelihoods."""
