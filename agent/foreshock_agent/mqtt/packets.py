"""The packets of an open MQTT session, in 3.1.1 and 5.

paho opens the connection. After that it would spend four system calls on each sample, and more time than scoring
it takes, so the agent frames its packets itself and moves them in bulk.
"""

import ssl
from collections.abc import Callable, Iterable, Mapping

PUBLISH, PUBACK, PUBREC, SUBSCRIBE, SUBACK, UNSUBSCRIBE, DISCONNECT = 3, 4, 5, 8, 9, 10, 14
PING, GOODBYE = b"\xc0\0", b"\xe0\0"
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
FIRST_FAILURE = 0x80  # reason codes from here on
MAX_PACKET_BYTES = 4 * 2**20  # past any payload that is read: the rest of a longer packet is skipped
MAX_WAVEFORM_PACKET_BYTES = 17 * 2**20  # likewise, where waveforms come

COPY = ""  # stands for the topic of a message that also came for another filter

_SUBSCRIPTION_IDENTIFIER = 0x0B
# The other properties of a PUBLISH (section 3.3.2.3): bytes for those of fixed size, else how many texts.
_PROPERTY_BYTES = {0x01: 1, 0x02: 4, 0x23: 2}
_PROPERTY_TEXTS = {0x03: 1, 0x08: 1, 0x09: 1, 0x26: 2}

# Topic, payload, retained, packet id (0 at QoS 0), and whether the broker says it has sent this before.
Received = tuple[str, bytes, bool, int, bool]
Reply = tuple[int, int, bytes]  # packet type, packet id, reason codes


class Codec:
    """One for each connection, as it keeps the bytes of a packet that has not fully arrived."""

    def __init__(
        self, is_5: bool, is_copy: Callable[[str, list[int]], bool] | None = None, most_bytes: int = MAX_PACKET_BYTES
    ) -> None:
        """`is_copy` takes a message's topic and its subscription identifiers."""
        self._is_5, self._is_copy = is_5, is_copy
        self._most_bytes = most_bytes
        self._no_properties = b"\0" if is_5 else b""
        self._buffer = bytearray()
        self._needed = 2  # bytes, before the next packet can be whole
        self._to_skip = 0

    def publish(self, topic: str, payload: bytes, packet_id: int, qos: int, retain: bool) -> bytes:
        number = packet_id.to_bytes(2) if qos else b""
        return _packet(PUBLISH << 4 | qos << 1 | retain, _text(topic) + number + self._no_properties + payload)

    def acknowledge(self, messages: Iterable[Received]) -> bytes:
        return b"".join([(PUBACK << 28 | 2 << 16 | each[3]).to_bytes(4) for each in messages if each[3]])

    def subscribe(self, packet_id: int, filters: Mapping[str, int], identifier: int = 0) -> bytes:
        properties = self._no_properties
        if identifier:
            number = _variable_bytes(identifier)
            properties = bytes([1 + len(number), _SUBSCRIPTION_IDENTIFIER]) + number
        body = b"".join(_text(topic) + bytes([qos]) for topic, qos in filters.items())
        return _packet(SUBSCRIBE << 4 | 2, packet_id.to_bytes(2) + properties + body)

    def unsubscribe(self, packet_id: int, topic: str) -> bytes:
        return _packet(UNSUBSCRIBE << 4 | 2, packet_id.to_bytes(2) + self._no_properties + _text(topic))

    def feed(self, data: bytes) -> None:
        self._buffer += data[self._to_skip :]
        self._to_skip = max(self._to_skip - len(data), 0)

    def decode(self, messages: list[Received], limit: int) -> list[Reply]:
        """Append the whole messages, until there are `limit`, and give the other packets. Raises ValueError."""
        replies: list[Reply] = []
        if len(self._buffer) < self._needed:
            return replies
        data, size, position, is_5 = bytes(self._buffer), len(self._buffer), 0, self._is_5
        self._needed = 2
        while position < size and len(messages) < limit:
            try:
                length, start = _read_length(data, position + 1)
            except IndexError:
                break
            end = start + min(length, self._most_bytes)
            if end > size:
                self._needed = end - position
                break
            first, position = data[position], start + length
            try:
                if first >> 4 != PUBLISH:
                    replies.append(self._reply(first >> 4, data[start:end]))
                    continue
                at = start + 2 + (data[start] << 8 | data[start + 1])
                topic, packet_id = data[start + 2 : at].decode(errors="replace"), 0
                if first & 6:
                    packet_id, at = data[at] << 8 | data[at + 1], at + 2
                if is_5 and data[at]:
                    properties_size, properties_start = _read_length(data, at)
                    at = properties_start + properties_size
                    # A retained message comes for one SUBSCRIBE alone, so it is no copy.
                    is_live = not first & 1
                    if is_live and self._is_copy and self._is_copy(topic, _identifiers(data[properties_start:at])):
                        topic = COPY
                elif is_5:
                    at += 1
            except IndexError:
                at = end + 1
            if at > end:
                raise ValueError("a packet is shorter than its parts")
            messages.append((topic, data[at:end], first & 1 == 1, packet_id, first & 8 == 8))
        self._to_skip += max(position - size, 0)
        del self._buffer[:position]
        return replies

    def _reply(self, kind: int, body: bytes) -> Reply:
        if kind == DISCONNECT:
            return kind, 0, body[:1]
        if kind == SUBACK:
            return kind, int.from_bytes(body[:2]), body[sum(_read_length(body, 2)) if self._is_5 else 2 :]
        return kind, int.from_bytes(body[:2]), body[2:3]


def _read_length(data: bytes, at: int) -> tuple[int, int]:
    """A variable byte integer, and the position after it."""
    length = 0
    for shift in (0, 7, 14, 21):
        byte, at = data[at], at + 1
        length |= (byte & 127) << shift
        if byte < 128:
            return length, at
    raise ValueError("a length runs past four bytes")


def _identifiers(properties: bytes) -> list[int]:
    """The subscription identifiers among a PUBLISH's properties."""
    identifiers, at = [], 0
    while at < len(properties):
        kind = properties[at]
        at += 1
        if kind == _SUBSCRIPTION_IDENTIFIER:
            identifier, at = _read_length(properties, at)
            identifiers.append(identifier)
        elif kind in _PROPERTY_BYTES:
            at += _PROPERTY_BYTES[kind]
        elif kind in _PROPERTY_TEXTS:
            for _ in range(_PROPERTY_TEXTS[kind]):
                at += 2 + int.from_bytes(properties[at : at + 2])
        else:
            return []  # its length is unknown, so nothing after it can be read
    return identifiers


def _text(text: str) -> bytes:
    raw = text.encode()
    return len(raw).to_bytes(2) + raw


def _variable_bytes(number: int) -> bytes:
    """Seven bits to a byte, lowest first. The eighth says that more follow."""
    encoded = bytearray()
    while number > 127:
        encoded.append(number & 127 | 128)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def _packet(first: int, body: bytes) -> bytes:
    return bytes([first]) + _variable_bytes(len(body)) + body
