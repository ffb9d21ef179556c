import base64
import json
import logging

from ocsmm_connectors.kafka import Messages
from stream_ocsmm.grouping.events import Refusal
from stream_ocsmm.service.kafka.dead_letters import RefusalLog, dead_letters

BAD = Refusal(4, "not_json", "It looks like Avro.")


def letter(key, value):
    messages = Messages(3, [1, 4, 9], [b"a", value, b"c"], lambda: [b"x", key, b"z"], list)
    (encoded,) = dead_letters("events", messages, [BAD])
    return encoded


def test_a_letter_locates_and_quotes_its_message():
    assert json.loads(letter(None, "{é".encode())) == {
        "schema": 1,
        "reason": "not_json",
        "detail": "It looks like Avro.",
        "topic": "events",
        "partition": 3,
        "offset": 4,
        "key": None,
        "value": "{é",
    }


def test_bytes_that_are_not_text_survive():
    assert base64.b64decode(json.loads(letter(b"k", b"\0\xff"))["value_base64"]) == b"\0\xff"


def test_the_worst_message_still_fits_a_record():
    encoded = letter(bytes(2 << 20), bytes(2 << 20))
    assert len(encoded) < 1_000_000
    assert json.loads(encoded)["value_truncated"] is True


def test_a_few_refusals_make_one_warning_a_minute(caplog):
    refusals = RefusalLog("events[3]", "letters")
    for second in range(100):
        refusals.note(50, [BAD], second)
    assert [record.levelno for record in caplog.records] == [logging.WARNING] * 2


def test_a_stream_that_turns_bad_is_an_error_even_as_a_trickle(caplog):
    refusals = RefusalLog("events[3]", "letters")
    refusals.note(1_000_000, [], 0)
    for second in range(30):
        refusals.note(1, [BAD], second)
    (error,) = [record.message for record in caplog.records if record.levelno == logging.ERROR]
    assert error.startswith("NEARLY EVERY MESSAGE IS REFUSED")
    assert "Avro" in error
