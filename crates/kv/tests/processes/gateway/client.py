"""Drives a gateway with redis-py: `client.py PORT tour|count`."""

import sys
from contextlib import suppress

from redis import Redis, ResponseError, WatchError
from redis.backoff import NoBackoff
from redis.retry import Retry


def connect(protocol: int) -> Redis:
    """Connects without retries, which would hide an error."""
    retry = Retry(NoBackoff(), 0)
    port = int(sys.argv[1])
    return Redis("127.0.0.1", port, protocol=protocol, retry=retry, socket_timeout=30)


def tour(client: Redis, rival: Redis) -> None:
    """Uses each kind of reply once."""
    assert client.flushall()
    assert client.client_setname("tour")
    assert client.config_get("databases") == {"databases": "1"}
    assert client.info()["loading"] == 0
    assert client.command()["get"]["arity"] == 2
    assert client.set("k", b"\0\xff", ex=1000, nx=True)
    assert client.mget("k", "none") == [b"\0\xff", None]
    assert client.persist("k")
    with client.pipeline() as transaction:
        transaction.incr("n")
        transaction.append("n", "0")
        transaction.get("n")
        assert transaction.execute() == [1, 2, b"10"]
    assert sorted(client.scan_iter(count=1)) == [b"k", b"n"]
    with client.pipeline() as watcher:
        watcher.watch("n")  # type: ignore[no-untyped-call]
        rival.incr("n")
        watcher.multi()
        watcher.set("n", 0)
        with suppress(WatchError):
            watcher.execute()
    try:
        client.lpush("n", "element")
    except ResponseError:
        assert client.get("n") == b"11"
    else:
        raise AssertionError("LPUSH was accepted")


def count(client: Redis) -> int:
    """Increments until told to stop, and returns how often."""
    print("counting", file=sys.stderr, flush=True)
    increments = 0
    while not client.exists("stop"):
        for _ in range(10):
            client.incr("total")
        increments += 10
    return increments


if sys.argv[2] == "tour":
    tour(connect(2), connect(3))
    tour(connect(3), connect(2))
else:
    print(count(connect(3)))
