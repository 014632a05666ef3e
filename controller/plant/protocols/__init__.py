"""The plant file's keys for each field protocol, and the rules that they must keep. Nothing here talks."""
