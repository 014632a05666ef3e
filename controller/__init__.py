"""Decides. No socket, no file, no wall clock: all of them are passed in."""
