"""What travels over MQTT: data messages in four formats, descriptions and ledgers."""
