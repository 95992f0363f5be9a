"""Hadoop's S3 connector, set from the variables that the AWS command line reads.

No key goes into a setting, where a process listing would show it. Spark reads the keys itself, and
hands them to its executors.
"""

import os
import re

_S3A = "org.apache.hadoop.fs.s3a"
_PROVIDERS = (
    f"{_S3A}.TemporaryAWSCredentialsProvider",
    f"{_S3A}.SimpleAWSCredentialsProvider",
    # Profiles, web identity, and the role of a container or an instance.
    "software.amazon.awssdk.auth.credentials.DefaultCredentialsProvider",
)


def names_s3(*given: object) -> bool:
    """Whether any of these paths, arguments or queries holds an S3 URI."""
    return any(isinstance(text, str) and re.search(r"(?i)\bs3a?://", text) for text in given)


def s3_settings() -> dict[str, str]:
    settings = {
        "s3.impl": f"{_S3A}.S3AFileSystem",
        "s3a.aws.credentials.provider": ",".join(_PROVIDERS),
        # The SDK tries each of these several times. By default a wrong endpoint takes minutes.
        "s3a.retry.limit": "3",
    }
    region = _variable("AWS_REGION", "AWS_DEFAULT_REGION")
    if endpoint := _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"):
        region = region or "us-east-1"
        settings |= {
            "s3a.endpoint": endpoint,
            "s3a.path.style.access": "true",
            "s3a.cross.region.access.enabled": "false",
        }
    if region:
        settings["s3a.endpoint.region"] = region
    return {f"spark.hadoop.fs.{name}": value for name, value in settings.items()}


def _variable(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)
