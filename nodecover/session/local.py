"""Find a Spark session, or start a local one that fits the machine and stays on loopback."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

import platformdirs

from nodecover.errors import SetupError
from nodecover.progress import note, phase
from nodecover.session.capacity import available_cores, available_memory, setting
from nodecover.session.clouds import CLOUDS
from nodecover.session.jars import DELTA_SETTINGS, delta_artifacts, fetch_jars
from nodecover.session.java import require_java
from nodecover.session.scratch import PREFIX, new_folder

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

JVM_OPTIONS = (
    "-XX:+UseParallelGC",
    "-Xmn640m",  # left alone, the young generation touches a third of the heap for a tiny graph
    "-XX:MetaspaceSize=512m",
    "-XX:ReservedCodeCacheSize=256m",  # with the quick compiler only, it would be 48m and fill up
    "-XX:-UsePerfData",
    "-XX:-DontCompileHugeMethods",  # some code for over 64 individuals is past the JIT's default limit
    # Spark's planner runs too rarely to repay the optimising compiler.
    "-XX:Tier4InvocationThreshold=50000",
    "-XX:Tier4MinInvocationThreshold=6000",
    "-XX:Tier4CompileThreshold=100000",
    "-XX:Tier4BackEdgeThreshold=150000",
    # Each query has its own generated code. With less inlining, compiling takes half the time.
    "-XX:MaxInlineLevel=9",
    "-XX:InlineSmallCode=1000",
    "-XX:FreqInlineSize=150",
    "-XX:LoopOptsCount=10",
)
MANY_PARTITIONS = 256
SCRATCH = f"{PREFIX}scratch-"
LONGEST_SOCKET_FOLDER = 61  # Spark refuses a longer one
MANAGED = ("DATABRICKS_RUNTIME_VERSION", "PYSPARK_GATEWAY_PORT", "SPARK_REMOTE")


def _session_class() -> type[SparkSession]:
    """Import pyspark on first use, since `plan` does not need it."""
    from pyspark.sql import SparkSession

    return SparkSession


def is_frame(source: object) -> TypeGuard[DataFrame]:
    """Return whether `source` is a DataFrame, classic or of Spark Connect."""
    return hasattr(type(source), "sparkSession")


def needs_local_session() -> bool:
    """Return whether `find_session` would start a local session, which has no views or tables."""
    return not (_session_class().getActiveSession() or any(name in os.environ for name in MANAGED))


def find_session(
    *sources: object,
    verbose: bool = False,
    tables: bool = False,
    small: bool = False,
    large: bool = False,
    clouds: Sequence[str] = (),
) -> SparkSession:
    """Return the session of a DataFrame in `sources`, the active one, the platform's or a new one."""
    frame_sessions = (source.sparkSession for source in sources if is_frame(source))
    active: SparkSession | None = next(frame_sessions, None) or _session_class().getActiveSession()
    if active:
        if tables and SCRATCH in setting(active, "spark.sql.warehouse.dir"):
            note(
                "Named tables of this session end with the process. To keep them, call "
                "nodecover.local_session(tables=True) before anything else."
            )
        return active
    if any(name in os.environ for name in MANAGED):
        return _session_class().builder.getOrCreate()
    sizes = {"small": small, "large": large}
    return local_session(verbose=verbose, tables=tables, **sizes, **dict.fromkeys(clouds, True))


def local_session(
    *,
    verbose: bool = False,
    tables: bool = False,
    small: bool = False,
    large: bool = False,
    s3: bool = False,
    azure: bool = False,
    gcs: bool = False,
) -> SparkSession:
    """Start Spark with Delta on this machine. With `tables`, named tables outlive the process.

    `small` suits a short job on little data: it starts sooner, and takes longer per row. `large`
    suits an input of over 500 MB: its shuffles get many partitions, which slow VACUUM down.
    With `s3`, `azure` or `gcs` it can reach s3://, abfss:// or gs:// paths, with the credentials in
    that cloud's usual variables.
    """
    require_java()
    scratch = new_folder("scratch")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    builder = _session_class().builder.master(f"local[{available_cores()},2]").appName("nodecover")
    clouds = [name for name, wanted in {"s3": s3, "azure": azure, "gcs": gcs}.items() if wanted]
    for key, value in local_settings(scratch, tables=tables, small=small, clouds=clouds).items():
        builder = builder.config(key, value)
    if large:
        partitions = max(MANY_PARTITIONS, 4 * available_cores())
        builder = builder.config("spark.sql.shuffle.partitions", partitions)
    output = scratch / "spark.log"
    with phase("Starting Spark"):
        try:
            with nullcontext() if verbose else _children_write_to(output):
                return builder.getOrCreate()
        except Exception as error:
            log_tail = output.read_text(errors="replace")[-800:] if output.exists() else ""
            raise SetupError(f"Spark did not start: {error}\n{log_tail}Try --verbose.") from None


def local_settings(
    scratch: Path, *, tables: bool = False, small: bool = False, clouds: Sequence[str] = ()
) -> dict[str, str]:
    jars = fetch_jars(
        delta_artifacts() + [jar for name in clouds for jar in CLOUDS[name].artifacts()]
    )
    settings = {
        **DELTA_SETTINGS,
        **{key: value for name in clouds for key, value in CLOUDS[name].settings().items()},
        "spark.driver.extraClassPath": os.pathsep.join(map(str, jars)),
        "spark.driver.extraJavaOptions": f'"-Dderby.stream.error.file={scratch / "derby.log"}" '
        + " ".join(_jvm_options(small)),
        "spark.driver.memory": f"{max(1024, int(available_memory() * 0.35) >> 20)}m",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.buffer.pageSize": "2m",  # or every sort and aggregate begins by clearing 64 MB
        "spark.local.dir": str(scratch),
        "spark.ui.enabled": "false",
        "spark.ui.retainedJobs": "50",
        "spark.ui.retainedStages": "50",
        "spark.sql.ui.retainedExecutions": "20",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.warehouse.dir": str(scratch / "warehouse"),
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": str(4 * available_cores()),
        # Small tasks keep their hash tables small, and the cores evenly busy.
        "spark.sql.adaptive.advisoryPartitionSizeInBytes": "8m",
        "spark.sql.files.maxPartitionBytes": "32m",
        "spark.shuffle.sort.bypassMergeThreshold": "16",
        # Where the chosen genes are too many to broadcast, this spares the gene table a sort.
        "spark.sql.adaptive.maxShuffledHashJoinLocalMapThreshold": "64m",
        "spark.sql.codegen.cache.maxEntries": "1000",
        "spark.sql.artifact.isolation.enabled": "false",  # or generated code is compiled per session
        "spark.sql.maxConcurrentOutputFileWriters": "4",  # or each write sorts by its one run_key
        "spark.cleaner.periodicGC.interval": "3min",  # shuffle files go only after a collection
        # Or VACUUM lists a table's files in 10,000 tasks.
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": str(2 * available_cores()),
        # Under any lower limit Spark measures the batch after each row, which doubles the time to send it.
        "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
        "spark.sql.ui.explainMode": "simple",
        "spark.sql.maxPlanStringLength": "4096",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.databricks.delta.allFilesInCrc.enabled": "false",  # or every commit plans a query
    }
    # Over loopback TCP, a worker and the JVM that both send gigabytes can stall each other for good.
    if sys.platform == "linux" and len(bytes(scratch)) <= LONGEST_SOCKET_FOLDER:
        settings |= {  # Spark 4.0 ignores these
            "spark.python.unix.domain.socket.enabled": "true",
            "spark.python.unix.domain.socket.dir": str(scratch),
        }
    if tables:
        home = Path.cwd()
        if not (home / "metastore_db").is_dir():
            home = platformdirs.user_data_path("nodecover")
        home.mkdir(parents=True, exist_ok=True)
        settings |= {
            "spark.sql.catalogImplementation": "hive",
            "spark.sql.warehouse.dir": str(home / "spark-warehouse"),
            "spark.hadoop.javax.jdo.option.ConnectionURL": "jdbc:derby:;create=true;"
            f"databaseName={home / 'metastore_db'}",
        }
    return settings


def _jvm_options(small: bool) -> list[str]:
    options = list(JVM_OPTIONS)
    if small:
        options.append("-XX:TieredStopAtLevel=1")
    with suppress(OSError):
        if "[madvise]" in Path("/sys/kernel/mm/transparent_hugepage/enabled").read_text():
            options.append("-XX:+UseTransparentHugePages")
    return options


@contextmanager
def _children_write_to(path: Path) -> Iterator[None]:
    """Redirect stdout and stderr to a file. A JVM started meanwhile keeps it, as do its workers."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with path.open("ab") as file:
            for descriptor in saved:
                os.dup2(file.fileno(), descriptor)
        yield
    finally:
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)
