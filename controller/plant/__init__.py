"""The plant file's schema, as frozen types."""
