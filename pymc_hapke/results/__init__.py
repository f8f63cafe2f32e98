"""Reading, judging and saving a posterior."""
