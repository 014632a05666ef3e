"""Prices and weather from the internet, for the daemon."""

from adapters.feeds.polling import Feeds

__all__ = ["Feeds"]
