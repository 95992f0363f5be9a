"""SeaweedFS on loopback, and clients that can reach nothing else."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest
from builders import clean_environment

KEY, SECRET = "nodecover-test", "only-for-the-test-7f3a9c"
_PORTS = [
    f"-{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
]


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def aws_environment(endpoint, **more):
    """With none of the developer's own keys or profiles, and no look at instance metadata."""
    others = {k: v for k, v in clean_environment().items() if not k.startswith("AWS_")}
    return others | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        **more,
    }


@contextmanager
def serving(folder, bucket):
    """The endpoint, and an Arrow file system on it. The key has rights in `bucket` alone."""
    if not shutil.which("weed"):
        pytest.skip("There is no S3 server. `make tools` gets SeaweedFS from conda-forge.")
    rights = [f"{right}:{bucket}" for right in ("Admin", "Read", "Write", "List", "Tagging")]
    user = {"name": KEY, "credentials": [{"accessKey": KEY, "secretKey": SECRET}]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user | {"actions": rights}]}))
    ports = dict(zip(_PORTS, free_ports(len(_PORTS)), strict=True))
    endpoint = f"http://127.0.0.1:{ports['-s3.port']}"
    command = [
        "weed", "server", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3",
        f"-s3.config={folder / 's3.json'}", "-s3.port.iceberg=0", "-master.telemetry=false",
        "-master.peers=none", "-master.volumeSizeLimitMB=64", "-volume.max=40",
        "-volume.minFreeSpace=100MiB", *(f"{name}={port}" for name, port in ports.items()),
    ]  # fmt: skip
    with (
        pytest.MonkeyPatch.context() as patch,
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as server,
    ):
        try:
            for name, value in aws_environment(endpoint).items():
                patch.setenv(name, value)
            yield endpoint, _connected(endpoint, bucket, folder / "log")
        finally:
            server.kill()


def _connected(endpoint, bucket, log):
    from pyarrow.fs import S3FileSystem

    files = S3FileSystem(
        access_key=KEY,
        secret_key=SECRET,
        region="us-east-1",
        endpoint_override=endpoint,
        allow_bucket_creation=True,
    )
    for _ in range(120):
        with suppress(OSError):
            files.create_dir(bucket)
            with files.open_output_stream(f"{bucket}/ready") as file:
                file.write(b"1")
            return files
        time.sleep(0.25)
    pytest.fail(f"SeaweedFS did not start:\n{log.read_text()[-3000:]}")
