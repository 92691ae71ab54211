"""Mends the control frames of paho's WebSocket.

paho 2.1 answers a ping or a close unmasked, for which a server must hang up (RFC 6455, section 5.1). It also writes the
answer at once, even into the middle of a frame that is half sent.
"""

from typing import Any

import paho.mqtt.client as mqtt


class _MaskedWebSocket(mqtt._WebsocketWrapper):
    def _create_frame(self, opcode: int, data: bytearray, do_masking: int = 1) -> bytearray:
        frame = super()._create_frame(opcode, data, 1)
        if opcode != self.OPCODE_BINARY and self._sendbuffer:
            self._sendbuffer += frame
            raise BlockingIOError  # as paho's read does anyway after a control frame
        return frame


class WebSocketClient(mqtt.Client):
    def _create_socket(self) -> Any:
        connection = super()._create_socket()
        connection.__class__ = _MaskedWebSocket
        return connection
