"""The errors that nodecover raises on purpose. Each message names the cause and the fix."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

NO_LINKS = "There are no links to read. Give a file, a folder or a table."


class NodecoverError(Exception):
    """The command line prints the message alone and exits with `exit_code`."""

    exit_code = 1

    def __init__(self, message: str, *, reason: str | None = None) -> None:
        """`reason` is the cause in a few words and with no id, for the view `run_health`."""
        super().__init__(without_credentials(message))
        self.reason = reason and without_credentials(reason)


class InputError(NodecoverError, ValueError):
    """Bad input or options. Nothing in the store has changed."""

    exit_code = 2


class TooEarlyError(InputError):
    """A series has no run to measure, but will have once a window closes."""

    def __init__(self, message: str, left_out: dict[str, str]) -> None:
        super().__init__(message)
        self.left_out = left_out


class SetupError(NodecoverError):
    """Java, Spark, Delta or a library could not be started, or a cloud could not be reached."""


class RunBusyError(NodecoverError):
    """Another process is working on the same run."""


class StoreError(NodecoverError):
    """The store does not hold what it should."""


def first_line(error: Exception) -> str:
    """Return Spark's message, without its plan and its stack."""
    message = re.sub(r"^An error occurred while calling .*\n: [\w.$]+: ", "", str(error).strip())
    return message.partition("\n")[0].partition(" SQLSTATE")[0][:400]


@contextmanager
def needing_delta() -> Iterator[None]:
    """Raise a SetupError if the work fails because the caller's session has no Delta."""
    try:
        yield
    except Exception as error:
        if re.search(r"DATA_SOURCE_NOT_FOUND.*delta|DELTA_CONFIGURE_SPARK", str(error)[:600]):
            raise SetupError(
                "This Spark session has no Delta. In a new process, start one with "
                "nodecover.local_session(); on a cluster, launch with jobs/submit.sh, or add Delta's "
                "JARs and set spark.sql.extensions and spark.sql.catalog.spark_catalog."
            ) from None
        raise


_NO_CONNECTOR = (
    "This Spark session has no %s connector. In a new process, start one with "
    "nodecover.local_session(%s=True); on a cluster, launch with jobs/submit.sh, or add %s."
)
# What a JVM or a worker says, and what to do about it.
_PLATFORM = {
    r"nodecover\.errors\.SetupError: (.*)": "On a worker: {}",
    r"ModuleNotFoundError: No module named '([\w.]+)'": "A worker's Python has no {}. Install "
    "nodecover, with its dependencies, in the PYSPARK_PYTHON of every worker.",
    r'S3AFileSystem not found|No FileSystem for scheme "s3a?"': _NO_CONNECTOR
    % ("S3", "s3", "hadoop-aws at Spark's Hadoop version"),
    r"AzureBlobFileSystem not found": _NO_CONNECTOR
    % ("Azure", "azure", "hadoop-azure at Spark's Hadoop version"),
    r'GoogleHadoopFileSystem not found|No FileSystem for scheme "gs"': _NO_CONNECTOR
    % ("Google Cloud Storage", "gcs", "the shaded gcs-connector"),
    r"NoAuthWithAWSException|Unable to load credentials": "There are no credentials for S3. Set "
    "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE.",
    r"AccessDeniedException: `?(s3a?://[^\s:`']*)": "S3 refuses access to {}. Check "
    "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and the bucket's policy.",
    r"(?:UnknownStoreException|NoSuchBucket)\b.*?s3a?://([^\s/:`']*)": "S3 has no bucket {}. Check "
    "its name, AWS_REGION and AWS_ENDPOINT_URL.",
    r"SdkClientException: (?:Unable to execute HTTP request: |Received an )([^(\n]{0,160}\w)": "S3 cannot be "
    "reached ({}). Check AWS_ENDPOINT_URL and the network.",
    r"Failure to initialize configuration for|detected for .?fs\.azure\.account\.key": "There are no "
    "usable credentials for Azure. Set AZURE_STORAGE_KEY, AZURE_STORAGE_SAS_TOKEN, or AZURE_TENANT_ID "
    "with AZURE_CLIENT_ID and AZURE_CLIENT_SECRET; on a cluster, for the executors too.",
    r'Operation failed: ".*?", 40[13], \w+, (https?://[^\s?,]*)': "Azure refuses access to {}. Check "
    "the AZURE_ variables, and the role or the rights that they give.",
    r"AzureADAuthenticator\$HttpException|Auth failure: HTTP Error": "Azure refuses the sign-in. Check "
    "AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_CLIENT_SECRET.",
    r"Status code: -1 .*?java\.net\.(\w+: (?:(?!java\.).){0,160})": "Azure cannot be reached "
    "({}). Check the account's name and the network.",
    r"GOOGLE_APPLICATION_CREDENTIALS|default credentials were not found": "There are no "
    "credentials for Google Cloud Storage. Set GOOGLE_APPLICATION_CREDENTIALS to a key file, or run "
    "`gcloud auth application-default login`.",
}


def platform_failure(error: Exception) -> SetupError | None:
    """Return a short error for a known failure of the workers or a cloud. Spark's has a hundred lines."""
    if not type(error).__module__.startswith(("py4j", "pyspark")):
        return None
    message = str(error)
    for pattern, advice in _PLATFORM.items():
        if match := re.search(pattern, message):
            return SetupError(advice.format(*match.groups()))
    return None


@contextmanager
def explaining_platform() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if known := platform_failure(error):
            raise known from error
        raise


@contextmanager
def reading_files() -> Iterator[None]:
    """Turn a task's failure over one of the user's files into an InputError, without the stack."""
    try:
        yield
    except NodecoverError:
        raise
    except Exception as error:
        message = str(error)
        if our_error := re.search(r"nodecover\.errors\.InputError: (.*)", message):
            raise InputError(our_error[1]) from None
        unread = r"(?:FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|Could not read footer).*?(\w+:/\S+?)[.,;]?\s"
        if not (file := re.search(unread, message)):
            raise
        causes = re.findall(r"Caused by: [\w.$]+: (.*)", message)
        cause = f" ({causes[-1][:160]})" if causes else ""
        raise InputError(
            f"{unquote(file[1]).removeprefix('file://')} cannot be read: it is cut short, damaged or "
            f"gone{cause}. Copy or export it again."
        ) from None


def without_credentials(text: str) -> str:
    """Blank `user:secret@` and the query string of every URI in `text`.

    Azure's `container@account` has no colon and is no secret, so it stays.
    """
    text = re.sub(r"(\w+://)[^\s/:@]*:[^\s]*@", r"\1***@", text)
    return re.sub(r"(\w+://[^\s?]*)\?[^\s]*=[^\s]*", r"\1?***", text)
