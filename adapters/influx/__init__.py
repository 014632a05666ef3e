"""History in InfluxDB."""
