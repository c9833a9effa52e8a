"""A lock with a fencing token. With `recipe up` running: `python3 lock.py 6379`.

A lock expires so that a holder which has crashed does not keep it. But a holder
that has only stalled then goes on, unaware. So each holder gets a number higher
than all before, and what the lock protects refuses a number that is out of date.
"""

import secrets
import sys
import time
from dataclasses import dataclass

from redis import Redis

# One tag puts both keys in one shard.
LOCK, TOKENS = "{report}:lock", "{report}:tokens"
PATIENCE_SECONDS = 30


@dataclass(frozen=True)
class Lease:
    """One holder's turn."""

    holder: str
    token: int


def acquire(client: Redis, lifetime_ms: int) -> Lease:
    """Waits for the lock. One transaction takes both it and the next token."""
    holder = secrets.token_hex(16)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        attempt = client.pipeline(transaction=True)
        attempt.set(LOCK, holder, nx=True, px=lifetime_ms)
        attempt.incr(TOKENS)
        is_taken, token = attempt.execute()
        if is_taken:
            return Lease(holder, token)
        time.sleep(0.05)
    raise TimeoutError("the lock is still held")


def release(client: Redis, lease: Lease) -> None:
    """Frees the lock, unless it has passed to another holder."""
    client.delex(LOCK, ifeq=lease.holder)


@dataclass
class Report:
    """Stands for what the lock protects, such as a row of a database."""

    author: str = "nobody"
    newest_token: int = 0

    def write(self, author: str, token: int) -> bool:
        """Takes a write, unless a later holder has already written."""
        if token < self.newest_token:
            return False
        self.author, self.newest_token = author, token
        return True


def main() -> None:
    """Alice stalls while she holds the lock, and Bob overtakes her."""
    client, report = Redis("127.0.0.1", int(sys.argv[1])), Report()
    alice = acquire(client, lifetime_ms=200)
    bob = acquire(client, lifetime_ms=10_000)
    for name, lease in [("Bob", bob), ("Alice", alice)]:
        verdict = "accepted" if report.write(name, lease.token) else "refused"
        print(f"{name} writes with token {lease.token} and is {verdict}")
        release(client, lease)
    print(f"the report is by {report.author}")


if __name__ == "__main__":
    main()
