"""The gateways' side of MQTT, and the brokers that a run can start."""
