"""The finished chunks of a sweep that is under way, kept on disk as they arrive.

SQLite's transactions leave it sound after kill -9, a power cut or a full disk, and its lock keeps
two sweeps from sharing it. An HDF5 file that is being written promises none of that.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from agesim.errors import AgesimError, ComputationError, InputError, Place, Problem
from agesim.numerics.aliases import Array
from agesim.scenario.findings import printable
from agesim.sweep.plan import MISSING, OK, Chunk

_APPLICATION = int.from_bytes(b"ages")  # marks the database as ours
_IS_LOST = f"""reasons like '[[0, "{MISSING}%'"""
_KEEP_THE_EARLIEST = """
    insert into warnings values (?, ?, ?) on conflict (place)
    do update set number = excluded.number, problem = excluded.problem where excluded.number < number
"""


class Work(NamedTuple):
    points: int
    failed: int
    seconds: float  # that all workers together spent


class Journal:
    def __init__(self, result: Path | None) -> None:
        """Opens the journal that belongs to a result file, or makes it. Without a file it is in memory."""
        self.path = result and result.with_name(f"{result.name}.unfinished")
        self._shown = printable(str(self.path))
        try:
            self._database = sqlite3.connect(self.path.absolute() if self.path else ":memory:", timeout=0.5)
        except sqlite3.Error as error:
            raise InputError(f"cannot write {self._shown}: {error}") from None
        try:
            self._claim()
        except sqlite3.Error as error:
            self._database.close()
            raise self._refusal(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Its file stays only for a sweep that was stopped on the way, or that lost chunks."""
        is_spent = error is None
        with contextlib.suppress(AgesimError):
            is_spent = is_spent and not self.lost_points()
            is_spent |= not self.identity() or (isinstance(error, InputError) and not self.work().points)
        self._database.close()
        if self.path and is_spent:
            for suffix in ("", "-wal"):
                Path(f"{self.path}{suffix}").unlink(missing_ok=True)

    def _claim(self) -> None:
        run = self._database.execute
        run("pragma locking_mode = exclusive")  # the log then needs no shared memory, which networks lack
        is_blank = run("select count(*) from sqlite_master").fetchone() == (0,)
        if not is_blank and run("pragma application_id").fetchone() != (_APPLICATION,):
            raise sqlite3.DatabaseError("it belongs to another program")
        run("pragma journal_mode = wal")
        run("pragma synchronous = normal")
        self._database.executescript(f"""
            begin exclusive;
            pragma application_id = {_APPLICATION};
            create table if not exists identity (name primary key, digest);
            create table if not exists chunks (number integer primary key, size, failed, seconds, reasons);
            create table if not exists fields (field, number, data, primary key (field, number));
            create table if not exists warnings (place primary key, number, problem);
            commit;
        """)

    def _refusal(self, error: sqlite3.Error) -> InputError:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            message = f"another sweep is writing {self._shown}"
            return InputError(message, hint="Wait for it, or choose another file with -o.")
        if isinstance(error, sqlite3.OperationalError):
            return InputError(f"cannot write {self._shown}: {error}")
        return self._damage(error)

    def _damage(self, error: sqlite3.Error) -> InputError:
        message = f"{self._shown} is not a sound record of an unfinished sweep: {error}"
        return InputError(message, hint="Remove it, or choose another file with -o.")

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._database:
                yield self._database
        except sqlite3.OperationalError as error:
            message = f"cannot write {self._shown}: {error}"
            raise ComputationError(message, hint="The disk or your quota may be full.") from None
        except sqlite3.DatabaseError as error:
            raise self._damage(error) from None

    def identity(self) -> dict[str, str]:
        with self._transaction() as database:
            return dict(database.execute("select name, digest from identity"))

    def work(self) -> Work:
        query = "select total(size), total(failed), total(seconds) from chunks"
        with self._transaction() as database:
            points, failed, seconds = database.execute(query).fetchone()
        return Work(int(points), int(failed), seconds)

    def lost_points(self) -> int:
        with self._transaction() as database:
            return int(database.execute(f"select total(size) from chunks where {_IS_LOST}").fetchone()[0])

    def forget_lost(self) -> None:
        with self._transaction() as database:
            database.execute(
                f"delete from fields where number in (select number from chunks where {_IS_LOST})"
            )
            database.execute(f"delete from chunks where {_IS_LOST}")

    def restart(self, identity: Mapping[str, str]) -> None:
        with self._transaction() as database:
            for table in ("identity", "chunks", "fields", "warnings"):
                database.execute(f"delete from {table}")
            database.executemany("insert into identity values (?, ?)", identity.items())

    def missing(self, numbers: range) -> Iterator[int]:
        """Those of the chunks that it lacks now."""
        is_held = bytearray(numbers.stop)
        with self._transaction() as database:
            for (number,) in database.execute("select number from chunks"):
                is_held[number] = True
        return (number for number in numbers if not is_held[number])

    def add(self, chunk: Chunk) -> None:
        number, reasons = chunk.number, json.dumps(list(chunk.reasons.items()))
        fields = [(k, number, values.astype("<f8").tobytes()) for k, values in enumerate(chunk.fields)]
        warnings = [(str(item.place), number, json.dumps(astuple(item))) for item in chunk.warnings]
        with self._transaction() as database:
            summary = (number, len(chunk.fields[0]), len(chunk.reasons), chunk.seconds, reasons)
            database.execute("insert into chunks values (?, ?, ?, ?, ?)", summary)
            database.executemany("insert into fields values (?, ?, ?)", fields)
            database.executemany(_KEEP_THE_EARLIEST, warnings)

    def values(self, field: int, numbers: range) -> Array:
        """One field of some chunks, joined and flat."""
        query = "select data from fields where field = ? and number between ? and ? order by number"
        with self._transaction() as database:
            parts = database.execute(query, (field, numbers[0], numbers[-1]))
            return np.frombuffer(b"".join(data for (data,) in parts), "<f8")

    def statuses(self, numbers: range) -> NDArray[np.object_]:
        """For each point of some chunks, `OK` or why it failed."""
        statuses: list[str] = []
        query = "select size, reasons from chunks where number between ? and ? order by number"
        with self._transaction() as database:
            for size, reasons in database.execute(query, (numbers[0], numbers[-1])):
                start = len(statuses)
                statuses += [OK] * size
                for row, reason in json.loads(reasons):
                    statuses[start + row] = reason
        return np.array(statuses, object)

    def warnings(self) -> list[Problem]:
        with self._transaction() as database:
            found = database.execute("select problem from warnings order by number, place").fetchall()
        parts = (json.loads(text) for (text,) in found)
        return [Problem(message, place and Place(*place), hint) for message, place, hint in parts]
