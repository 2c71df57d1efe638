"""What goes out over MQTT."""
