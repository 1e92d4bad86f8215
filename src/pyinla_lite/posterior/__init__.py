"""The result of a fit: marginals, tables and criteria."""
