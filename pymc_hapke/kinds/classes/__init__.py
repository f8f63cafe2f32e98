"""Rows that come from several surfaces."""
