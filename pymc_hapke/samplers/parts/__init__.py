"""Fitting parts that share parameters, in a time that is linear in the parts."""
