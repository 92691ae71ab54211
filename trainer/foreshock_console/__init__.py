"""The web page for operators. It knows a site only by its MQTT messages."""
