"""A database connection that never blocks for longer than it is told to."""

import select
import time

import psycopg2
import psycopg2.extensions

from lab.waiting import PATIENCE_S

PORT = 5432
_WAKE_EVERY_S = 0.1


class NoAnswer(psycopg2.OperationalError):
    pass


class Session:
    """It commits each statement, and notices a vanished host in a few seconds."""

    def __init__(self, host, user, seconds, give_up=lambda: False):
        self._give_up = give_up
        self._connection = psycopg2.connect(
            host=host, port=PORT, user=user, dbname="postgres", sslmode="disable", gssencmode="disable", async_=True,
            tcp_user_timeout=3000, keepalives_idle=1, keepalives_interval=1)
        self._finish(seconds)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def closed(self):
        return self._connection.closed

    def close(self):
        self._connection.close()

    def query(self, statement, *arguments, seconds=PATIENCE_S):
        cursor = self._connection.cursor()
        cursor.execute(statement, arguments or None)
        self._finish(seconds)
        return cursor.fetchall() if cursor.description else []

    def _finish(self, seconds):
        deadline = time.monotonic() + seconds
        while (state := self._connection.poll()) != psycopg2.extensions.POLL_OK:
            waiter = select.poll()
            waiter.register(self._connection,
                            select.POLLIN if state == psycopg2.extensions.POLL_READ else select.POLLOUT)
            while not waiter.poll(_WAKE_EVERY_S * 1000):
                if time.monotonic() >= deadline or self._give_up():
                    self.close()
                    raise NoAnswer("the server did not answer")
