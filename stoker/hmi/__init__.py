"""What operators and managers see: the record of operation, the page, the statement and the metrics."""
