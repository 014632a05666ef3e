"""The five papers' studies, one module for each paper. `validation.py` runs them."""
