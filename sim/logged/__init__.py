"""Studies on a plant's own log: fitting its file to it, and what the logged operation cost."""
