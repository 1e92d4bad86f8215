"""Formulas: text becomes terms, with no data and no evaluation."""
