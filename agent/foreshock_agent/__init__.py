"""The edge agent: bundle format, monitor, payload decoders and the MQTT service."""
