"""Configure Hadoop's connectors to object stores from each cloud's usual environment variables.

No key goes into a setting, where a process listing would show it: the JVM reads the variables.
"""

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from nodecover.session.jars import Artifact, azure_artifacts, gcs_artifacts, s3_artifacts

_S3A = "org.apache.hadoop.fs.s3a"
_S3_PROVIDERS = (
    f"{_S3A}.TemporaryAWSCredentialsProvider",
    f"{_S3A}.SimpleAWSCredentialsProvider",
    # Profiles, web identity, and the role of a container or an instance.
    "software.amazon.awssdk.auth.credentials.DefaultCredentialsProvider",
)
_OAUTH = "org.apache.hadoop.fs.azurebfs.oauth2"


class Cloud(NamedTuple):
    schemes: str  # a regular expression
    artifacts: Callable[[], list[Artifact]]  # the JARs that Spark lacks, the connector first
    file_system: Callable[[], dict[str, str]]  # Hadoop's settings under `fs.`

    def settings(self) -> dict[str, str]:
        return {f"spark.hadoop.fs.{name}": value for name, value in self.file_system().items()}


def clouds_named(*values: object) -> list[str]:
    """Return the clouds whose URIs occur in any of these paths, arguments or queries."""
    text = " ".join(value for value in values if isinstance(value, str))
    return [
        name for name, cloud in CLOUDS.items() if re.search(rf"(?i)\b({cloud.schemes})://", text)
    ]


def _s3_settings() -> dict[str, str]:
    settings = {
        "s3.impl": f"{_S3A}.S3AFileSystem",
        "s3a.aws.credentials.provider": ",".join(_S3_PROVIDERS),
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
    return settings


def _azure_settings() -> dict[str, str]:
    # By default a wrong account takes half an hour of tries.
    settings = {"io.retry.max.retries": "4", **_azure_credentials()}
    return {f"azure.{name}": value for name, value in settings.items()}


def _azure_credentials() -> dict[str, str]:
    """Return the settings for signing in. Hadoop replaces `${env.NAME}` by the variable."""
    if _variable("AZURE_STORAGE_KEY"):
        return {"account.key": "${env.AZURE_STORAGE_KEY}"}
    if _variable("AZURE_STORAGE_SAS_TOKEN"):
        return {"account.auth.type": "SAS", "sas.fixed.token": "${env.AZURE_STORAGE_SAS_TOKEN}"}
    tenant, client = _variable("AZURE_TENANT_ID"), _variable("AZURE_CLIENT_ID")
    if not (tenant and client and _variable("AZURE_CLIENT_SECRET")):
        return {}
    authority = _variable("AZURE_AUTHORITY_HOST") or "https://login.microsoftonline.com"
    return {
        "account.auth.type": "OAuth",
        "account.oauth.provider.type": f"{_OAUTH}.ClientCredsTokenProvider",
        "account.oauth2.client.endpoint": f"{authority.rstrip('/')}/{tenant}/oauth2/token",
        "account.oauth2.client.id": client,
        "account.oauth2.client.secret": "${env.AZURE_CLIENT_SECRET}",
    }


def _gcs_settings() -> dict[str, str]:
    return {
        "gs.impl": "com.google.cloud.hadoop.fs.gcs.GoogleHadoopFileSystem",
        "gs.auth.type": "APPLICATION_DEFAULT",
    }


def _variable(*names: str) -> str | None:
    """Return the value of the first of these environment variables that is set."""
    return next(filter(None, map(os.environ.get, names)), None)


CLOUDS = {
    "s3": Cloud("s3a?", s3_artifacts, _s3_settings),
    "azure": Cloud("abfss?", azure_artifacts, _azure_settings),
    "gcs": Cloud("gs", gcs_artifacts, _gcs_settings),
}
