"""Dealings with the market: schedules, requests, offers of reserve, and call-offs."""
