"""An application that uses psycopg2 at its default settings: client.py [NAME SECONDS CONNINFO]...

Each triple is one connection, which repeats a transaction of that many seconds and connects anew after an error.
Each attempt prints a line: the name, the start, the end and the error, if any, with tabs between them.
"""

import sys
import threading
import time

import psycopg2

_REST_AFTER_COMMIT_S = 0.04
_REST_AFTER_ERROR_S = 0.1
_LIFETIME_S = 3600


def _work(name, seconds, conninfo):
    connection = None
    deadline = time.monotonic() + _LIFETIME_S
    while (began := time.monotonic()) < deadline:
        trouble = ""
        try:
            connection = connection or psycopg2.connect(conninfo)
            with connection, connection.cursor() as cursor:
                cursor.execute("INSERT INTO orders SELECT %s FROM pg_sleep(%s)", (name, float(seconds)))
        except psycopg2.Error as error:
            trouble = " ".join(repr(error).split())
            if connection:
                connection.close()
            connection = None
        sys.stdout.write(f"{name}\t{began}\t{time.monotonic()}\t{trouble}\n")
        sys.stdout.flush()
        time.sleep(_REST_AFTER_ERROR_S if trouble else _REST_AFTER_COMMIT_S)


if __name__ == "__main__":
    for first in range(1, len(sys.argv), 3):
        threading.Thread(target=_work, args=sys.argv[first:first + 3]).start()
