"""A fit as HTML: the self-contained report, and the notebook display."""
