"""A client that is not warrenctl's. It knows only what `warrenctl credentials` wrote, and the brokers' addresses.

try FOLDER VHOST QUEUE ADDRESS   declares a quorum queue, and passes a message through it
publish FOLDER QUEUE ADDRESS...  publishes numbers with confirms until it is killed, and reconnects as it must
fill FOLDER QUEUE COUNT ADDRESS  publishes that many numbers with confirms
watch FOLDER QUEUE ADDRESS...    names each broker that takes clients, and knows neither the login nor the queue
drain FOLDER QUEUE ADDRESS       prints every message of the queue
"""

import functools
import itertools
import os
import ssl
import sys
import threading
import time
from pathlib import Path

import pika

# For each amqps URL, pika would read all of this machine's CAs, which takes longer than the connection.
os.environ["SSL_CERT_FILE"] = os.devnull

QUORUM = {"x-queue-type": "quorum"}


def say(*words):
    # In one piece, since threads share the output.
    print(" ".join(map(str, words)) + "\n", end="", flush=True)


@functools.cache
def tls_context(folder, _written):
    """One for each time that the files were written."""
    context = ssl.create_default_context(cafile=folder / "ca.pem")
    if (folder / "certificate.pem").exists():
        context.load_cert_chain(folder / "certificate.pem", folder / "key.pem")
    return context


def connect(folder, address, virtual_host=None):
    folder = Path(folder)
    parameters = pika.URLParameters((folder / "url").read_text().strip())
    # The operator's machine has no .consul names, but the broker must still prove the URL's.
    written = tuple(path.stat().st_mtime_ns for path in sorted(folder.glob("*.pem")))
    parameters.ssl_options = pika.SSLOptions(tls_context(folder, written), parameters.host)
    parameters.host = address
    parameters.socket_timeout = 5
    parameters.heartbeat = 15
    if virtual_host:
        parameters.virtual_host = virtual_host
    if "@" not in (folder / "url").read_text():
        parameters.credentials = pika.credentials.ExternalCredentials()
    return pika.BlockingConnection(parameters)


def confirming(connection, queue):
    channel = connection.channel()
    channel.queue_declare(queue, durable=True, arguments=QUORUM)
    channel.confirm_delivery()
    return channel


def send(channel, queue, body):
    channel.basic_publish("", queue, body, pika.BasicProperties(delivery_mode=2), mandatory=True)


def attempt(folder, virtual_host, queue, address):
    try:
        with connect(folder, address, virtual_host) as connection:
            channel = confirming(connection, queue)
            send(channel, queue, "hello")
            say("received", channel.basic_get(queue, auto_ack=True)[2].decode())
    except Exception as error:
        say("refused", repr(error))


def publish(folder, queue, *addresses):
    numbers = itertools.count()
    for address in itertools.cycle(addresses):
        try:
            connection = connect(folder, address)
            channel = confirming(connection, queue)
            say("connected", address)
            for number in numbers:
                send(channel, queue, str(number))
                say("confirmed", number)
                connection.sleep(0.25)
        except Exception as error:
            say("dropped", address, repr(error))
            time.sleep(1)


def fill(folder, queue, count, address):
    with connect(folder, address) as connection:
        channel = confirming(connection, queue)
        for number in range(int(count)):
            send(channel, queue, str(number))


def watch_one(folder, queue, address):
    while True:
        try:
            with connect(folder, address) as connection:
                channel = connection.channel()
                while True:
                    channel.queue_declare(queue, passive=True)
                    say("known", address)
                    connection.sleep(1.5)
        except Exception as error:
            if "ACCESS_REFUSED" in repr(error) or "NOT_FOUND - no queue" in repr(error):
                say("stranger", address, repr(error))
        time.sleep(1)


def watch(folder, queue, *addresses):
    for address in addresses:
        threading.Thread(target=watch_one, args=(folder, queue, address)).start()


def drain(folder, queue, address):
    with connect(folder, address) as connection:
        channel = connection.channel()
        channel.basic_qos(prefetch_count=500)
        # The publisher goes on, so the end is marked.
        end = f"end {time.time()}"
        send(confirming(connection, queue), queue, end)
        for method, _, body in channel.consume(queue):
            say(body.decode())
            channel.basic_ack(method.delivery_tag)
            if body.decode() == end:
                break


{"try": attempt, "publish": publish, "fill": fill, "watch": watch, "drain": drain}[sys.argv[1]](*sys.argv[2:])
