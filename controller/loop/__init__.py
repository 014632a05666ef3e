"""Snapshot, fallback ladder, guard, overrides and the state carried between steps."""
