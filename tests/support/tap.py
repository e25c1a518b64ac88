"""Plain MQTT clients, which say and hear whatever the broker lets them."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.waiting import wait_for


@contextmanager
def raw_client(url, username, password, filters=()):
    """The client's `heard` collects (topic, payload); its `refused` says whether the broker turned it away."""
    client, answers, subscribed = Client(CallbackAPIVersion.VERSION2), [], []
    client.heard = []
    client.username_pw_set(username, password)
    client.on_connect = lambda *arguments: answers.append(arguments[3])
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _, __, message: client.heard.append((message.topic, bytes(message.payload)))
    client.connect("127.0.0.1", urlsplit(url).port)
    client.loop_start()
    try:
        client.refused = wait_for(lambda: answers, "the broker's answer")[0].is_failure
        for path, qos in filters:
            client.subscribe(path, qos)
        wait_for(lambda: len(subscribed) == len(filters), "the subscriptions")
        yield client
    finally:
        client.disconnect()
        client.loop_stop()
