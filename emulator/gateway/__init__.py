"""Payloads, PUBLISH packets, and the MQTT connections of devices."""
