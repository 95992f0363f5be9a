"""Inputs, exports and the store behind abfss://, on Azurite. The same session has Google's connector."""

import base64
import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import oracle
import pytest
from builders import LEAN, QUICK_START, links_file
from installing import user_environment
from prompting import cluster_prompt
from readers import write
from s3_server import free_ports

pytestmark = pytest.mark.slow
GRAPH = oracle.random_graph(51, 60, 80)
KEY, OTHER_KEY = (base64.b64encode(text * 8).decode() for text in (b"for test", b"not ours"))
HOSTS = ["game.blob.localhost", "theirs.blob.localhost"]
# Azurite has no hierarchical namespace, and starts with no container.
EMULATED = {"account.hns.enabled": "false", "createRemoteFileSystemDuringInitialization": "true"}
EMULATED["networking.library"] = "JDK_HTTP_URL_CONNECTION"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("azure")


@pytest.fixture(scope="module")
def port(folder):
    if not shutil.which("azurite-blob"):
        pytest.skip("There is no Azurite. `make tools` gets it with npm.")
    names = ",".join(f"dns:{host}" for host in HOSTS)
    certificate = f"-keyalg EC -dname CN=test -ext san={names} -keystore tls.pfx -storepass public"
    keytool = Path(home, "bin/keytool") if (home := os.environ.get("JAVA_HOME")) else "keytool"
    subprocess.run([keytool, "-genkeypair", *certificate.split()], cwd=folder, check=True)
    [port] = free_ports(1)
    options = f"--blobHost 127.0.0.1 --blobPort {port} --cert tls.pfx --pwd public --silent"
    options += " --inMemoryPersistence --disableTelemetry --skipApiVersionCheck"
    accounts = user_environment(AZURITE_ACCOUNTS=f"game:{KEY};theirs:{OTHER_KEY}")
    with subprocess.Popen(["azurite-blob", *options.split()], cwd=folder, env=accounts) as server:
        try:
            for _ in range(240):
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.25)
            yield port
        finally:
            server.kill()


@pytest.fixture(scope="module")
def root(port):
    return f"abfss://data@{HOSTS[0]}:{port}"


@pytest.fixture(scope="module")
def ask(installed_python, folder, root):
    """The JVM knows no other host than these, and has none of the developer's credentials."""
    write(folder / "hosts", " ".join(["127.0.0.1", *HOSTS, "localhost", socket.gethostname()]))
    conf = shutil.copytree(LEAN["SPARK_CONF_DIR"], folder / "conf")
    with (conf / "spark-defaults.conf").open("a") as file:
        file.writelines(
            f"spark.hadoop.fs.azure.{name} {value}\n" for name, value in EMULATED.items()
        )
    java = f"{QUICK_START} -Djdk.net.hosts.file=hosts -Djavax.net.ssl.trustStore=tls.pfx"
    environment = {k: v for k, v in user_environment().items() if not k.startswith("AZURE_")} | {
        "SPARK_CONF_DIR": str(conf),
        "JAVA_TOOL_OPTIONS": f"{java} -Djavax.net.ssl.trustStorePassword=public",
        "AZURE_STORAGE_KEY": KEY,
        "GOOGLE_APPLICATION_CREDENTIALS": str(folder / "gone.json"),
        "NO_GCE_CHECK": "true",
    }
    with cluster_prompt(installed_python, folder, environment) as session:
        # The first command decides on the connectors.
        session.ask("sql", f"SELECT '{root}', 'gs://game'")
        yield session.ask


def test_a_run_reads_stores_and_exports_there_and_logs_no_key(ask, root, folder):
    store, local = f"--store={root}/my store", links_file(folder / "links.csv", GRAPH)
    columns = "int(_c0) AS active, int(_c1) AS churned"
    rows = f"SELECT {columns} FROM csv.`{local}` WHERE _c0 != 'active'"
    ask("sql", f"INSERT OVERWRITE DIRECTORY '{root}/links' USING csv OPTIONS (header true) {rows}")
    exports = [f"--out={root}/chosen.csv", f"--lists={root}/lists"]
    result = ask(
        "run", f"{root}/links", "--budget=9", "--method=greedy", "--run-id=r", store, *exports
    )
    ask("export", "r", store, *exports)
    named = ask("sql", f"SELECT int(_c0) AS id FROM csv.`{root}/chosen.csv` WHERE _c0 != 'active'")
    chosen = [row["id"] for row in named]
    assert len(chosen) == 9 and result["fitness"] == pytest.approx(
        oracle.fitness(GRAPH, chosen, "reach")
    )
    count = ask("sql", f"SELECT count(*) AS links FROM delta.`{root}/lists`")
    assert count == [{"links": sum(len(GRAPH[active]) for active in chosen)}]
    assert [row["status"] for row in ask("runs", store)] == ["finished"]
    assert KEY not in (folder / "log").read_text()


def test_a_wrong_place_or_a_missing_credential_gets_one_line(ask, root, port):
    assert "no file or table" in ask("inspect", f"{root}/none.csv", fails=2)
    theirs = f"--store=abfss://data@{HOSTS[1]}:{port}/store"
    assert ask("runs", theirs, fails=1).startswith("Azure refuses access to")
    unknown = f"--store=abfss://data@typo.blob.localhost:{port}/store"
    assert ask("runs", unknown, fails=1).startswith("Azure cannot be reached")
    assert "no credentials for Google" in ask("inspect", "gs://game/links.csv", fails=1)
