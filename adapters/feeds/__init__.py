"""Prices and weather from the internet, for the daemon."""

from stoker.adapters.feeds.polling import Feeds

__all__ = ["Feeds"]
