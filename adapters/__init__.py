"""Talks: Modbus, MQTT, InfluxDB, files, feeds and the state folder."""
