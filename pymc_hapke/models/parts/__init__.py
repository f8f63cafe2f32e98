"""The model of parts, such as bands, cells or filters, that share some parameters."""
