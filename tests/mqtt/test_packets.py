import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foreshock_agent.mqtt.packets import DISCONNECT, PUBACK, SUBACK, Codec

_MESSAGES = st.tuples(st.text(max_size=9), st.binary(max_size=200), st.booleans(), st.integers(0, 65_535))


def decoded(codec, chunks, limit=500):
    messages, replies = [], []
    for chunk in chunks:
        codec.feed(chunk)
        while True:
            replies += codec.decode(batch := [], limit)
            messages += batch
            if len(batch) < limit:
                break
    return messages, replies


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(_MESSAGES, max_size=6), st.booleans(), st.integers(1, 300), st.integers(1, 4))
def test_messages_read_the_same_however_the_stream_is_cut(sent, is_5, size, limit):
    codec = Codec(is_5)
    stream = b"".join(codec.publish(topic, body, n, int(n > 0), retain) for topic, body, retain, n in sent)
    chunks = [stream[start : start + size] for start in range(0, len(stream), size)]
    assert decoded(codec, chunks, limit) == ([(*message, False) for message in sent], [])


def test_mqtt_5_properties_are_stepped_over():
    publish = b"\x3a\x0a\0\1t\0\7\2\1\1hi"
    replies = b"\x90\x09\0\2\4\x1f\0\1!\1\x87" + b"\x40\4\0\3\x87\0" + b"\x40\2\0\4" + b"\xe0\1\x8e"
    assert decoded(Codec(is_5=True), [publish + replies]) == (
        [("t", b"hi", False, 7, True)],
        [(SUBACK, 2, b"\1\x87"), (PUBACK, 3, b"\x87"), (PUBACK, 4, b""), (DISCONNECT, 0, b"\x8e")],
    )


@pytest.mark.parametrize("size", [7, 10_000])
def test_an_oversize_message_is_cut_and_the_next_is_whole(size):
    codec = Codec(is_5=False, most_bytes=100)
    stream = codec.publish("a", b"x" * 999, 1, 1, False) + codec.publish("b", b"y", 2, 1, False)
    messages, _ = decoded(codec, [stream[start : start + size] for start in range(0, len(stream), size)])
    assert [message[:2] for message in messages] == [("a", b"x" * 95), ("b", b"y")]


@pytest.mark.parametrize("raw", [b"\x30\xff\xff\xff\xff\1", b"\x30\2\0\x09", b"\x32\0"])
def test_what_is_not_mqtt_is_refused(raw):
    with pytest.raises(ValueError, match=r"four bytes|shorter"):
        decoded(Codec(is_5=False), [raw])
