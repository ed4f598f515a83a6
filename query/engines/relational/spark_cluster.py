"""Finds or starts the Spark session, runs its jobs, and turns its failures into our errors."""

import importlib
import os
import re
import shutil
import socket
import threading
import uuid
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeVar

from gbstore.errors import DataError, Error, NotSupportedError, OperationalError
from gbstore.kernels.runtime.disk_cache import temporary_folder
from gbstore.kernels.runtime.workers import Workers
from gbstore.storage.database.duckdb_errors import DIVISION_BY_ZERO, OVERFLOW
from gbstore.storage.database.sql import ERROR_MARK

Outcome = TypeVar("Outcome")

_SECONDS_TO_ANSWER = 5
# Overflow must raise, and a ${…} in a user's key must stay as it is.
_SETTINGS = {"spark.sql.ansi.enabled": "true", "spark.sql.variable.substitute": "false"}
_ONE_MACHINE = {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1", "spark.ui.enabled": "false"}
_default_staging = cache(temporary_folder)
_lock = threading.Lock()
_started: list[Any] = []


def _spark_sql() -> Any:
    try:
        return importlib.import_module("pyspark.sql")
    except ImportError:
        raise NotSupportedError("the spark engine needs pyspark: pip install 'gbstore[spark]'") from None


def _require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    if not shutil.which(os.path.join(home, "bin", "java") if home else "java"):
        raise NotSupportedError("the spark engine needs Java 17 or later, on the PATH or at JAVA_HOME")


def _require_answer(master: str) -> None:
    """Spark would retry for a minute, and then fail in its first job."""
    addresses = re.findall(r"([^,/]+):(\d+)", master) if master.startswith("spark://") else []
    for host, port in addresses:
        try:
            return socket.create_connection((host.strip("[]"), int(port)), _SECONDS_TO_ANSWER).close()
        except (OSError, OverflowError):
            continue
    if addresses:
        raise OperationalError(f"the Spark master {master} does not answer")


def open_spark(master: str | None) -> Any:
    """A session of our own on the active cluster, so that our views and settings touch nobody else's."""
    sessions = _spark_sql().SparkSession
    with _lock:
        active = sessions.getActiveSession() or sessions._instantiatedSession
        if active is None or master not in (None, active.sparkContext.master):
            _require_answer(master or "")
            if active is not None and active not in _started:
                raise OperationalError(
                    f"a SparkSession on {active.sparkContext.master} is active, so {master} cannot be used"
                )
            _require_java()
            if active is not None:
                active.stop()
            active = _start(sessions, master or "local[*]")
        return _own_session(active)


@lru_cache(maxsize=1)
def _own_session(active: Any) -> Any:
    own = active.newSession()
    for name, value in _SETTINGS.items():
        own.conf.set(name, value)
    return own


def _start(sessions: Any, master: str) -> Any:
    builder = sessions.builder.master(master).appName("gbstore").config("spark.ui.showConsoleProgress", "false")
    if master.startswith("local"):
        builder = builder.config(map={**_ONE_MACHINE, "spark.sql.shuffle.partitions": str(os.cpu_count())})
    try:
        spark = builder.config("spark.log.level", "OFF").getOrCreate()
    except Exception as error:
        raise OperationalError(f"Spark could not start on {master}: {_cause(error)}") from None
    _started[:] = [spark]
    return spark


def staging_folder(spark: Any, given: str | None) -> str:
    if given is None and not spark.sparkContext.master.startswith("local"):
        raise OperationalError("SET spark_staging to a folder that this machine and the workers can all reach")
    folder = os.path.abspath(os.path.expanduser(given)) if given else str(_default_staging())
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise OperationalError(f"cannot use {given} as spark_staging: {error.strerror}") from None
    return folder


def run_job(spark: Any, workers: Workers, action: Callable[[], Outcome]) -> Outcome:
    """An interruption cancels the job."""
    context, tag, done = spark.sparkContext, f"gbstore-{uuid.uuid4().hex}", threading.Event()

    def cancel_when_stopped() -> None:
        while not done.wait(0.2):
            if workers.stop[0]:
                context.cancelJobsWithTag(tag)

    threading.Thread(target=cancel_when_stopped, daemon=True).start()
    context.addJobTag(tag)
    try:
        return action()
    except Error:
        raise
    except Exception as error:
        workers.check()
        raise _translate(error) from None
    finally:
        done.set()
        context.removeJobTag(tag)


def _cause(error: Exception) -> str:
    lines = [
        line.strip()
        for line in str(error).splitlines()
        if line.strip() and not line.lstrip().startswith(("at ", "An error"))
    ]
    return lines[0][:500] if lines else type(error).__name__


def _translate(error: Exception) -> Error:
    text = str(error)
    if found := re.search(rf"\[USER_RAISED_EXCEPTION\] {ERROR_MARK}(.*?)(?: SQLSTATE|$)", text, re.MULTILINE):
        return DataError(found[1])
    if "_BY_ZERO]" in text:
        return DataError(DIVISION_BY_ZERO)
    if re.search(r"_OVERFLOW\w*\]|NUMERIC_VALUE_OUT_OF_RANGE", text):
        return DataError(OVERFLOW)
    return OperationalError(f"a Spark job failed: {_cause(error)}")
