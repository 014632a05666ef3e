"""The JSON Schema and the plant reference, both made from the plant file's types."""
