"""The style, panels and page parts that the kinds share."""
