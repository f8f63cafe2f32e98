"""Transitions and step methods. They know no photometry."""
