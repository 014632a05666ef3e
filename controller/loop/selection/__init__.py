"""Selects who proposes the next orders: a plan, the last plan, the rules or the safe values."""
