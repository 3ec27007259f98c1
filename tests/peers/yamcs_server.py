"""A real Yamcs on 127.0.0.1, with a small mission database and a socket at the far end of each of its links."""

import json
import socket
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

HOST, INSTANCE, PATIENCE_S = "127.0.0.1", "sat", 180
DATABASE = Path(__file__).with_name("yamcs_mission.xml")


class Yamcs:
    """`telemetry` and `commands` are listening sockets, to which Yamcs's links connect."""

    def __init__(self, port, telemetry, commands):
        self.port, self.telemetry, self.commands = port, telemetry, commands

    def ask(self, path, body=None):
        """GET, or POST a body."""
        is_json = isinstance(body, dict)
        headers = {"Content-Type": "application/json" if is_json else "application/octet-stream"}
        data = json.dumps(body).encode() if is_json else body
        request = urllib.request.Request(f"http://{HOST}:{self.port}/api/{path}", data, headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=PATIENCE_S) as reply:
            return reply.read()


def eventually(attempt):
    """The first answer that is not empty."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        if answer := attempt():
            return answer
        time.sleep(0.3)
    raise TimeoutError("Yamcs did not answer")


@contextmanager
def running(jars, folder):
    with ExitStack() as stack:
        telemetry, commands = (stack.enter_context(socket.create_server((HOST, 0))) for _ in range(2))
        for link in (telemetry, commands):
            link.settimeout(PATIENCE_S)
        with socket.create_server((HOST, 0)) as spare:
            yamcs = Yamcs(spare.getsockname()[1], telemetry, commands)
        (folder / "etc").mkdir()
        for name, settings in _configuration(yamcs, folder).items():
            (folder / "etc" / f"{name}.yaml").write_text(json.dumps(settings))  # JSON is YAML
        java = ["java", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", f"-Djava.io.tmpdir={folder}"]
        log = stack.enter_context((folder / "yamcs.log").open("wb"))
        command = [*java, "-cp", str(jars / "*"), "org.yamcs.YamcsServer", "--etc-dir", "etc"]
        server = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log))
        stack.callback(server.kill)

        def is_up():
            assert server.poll() is None, (folder / "yamcs.log").read_text()
            try:
                state = json.loads(yamcs.ask(f"instances/{INSTANCE}"))["state"]
            except (urllib.error.URLError, ConnectionError):
                return False
            assert state != "FAILED", (folder / "yamcs.log").read_text()
            return state == "RUNNING"

        eventually(is_up)
        yield yamcs


def _configuration(yamcs, folder):
    def service(name, /, **args):
        return {"class": f"org.yamcs.{name}", **({"args": args} if args else {})}

    def link(kind, listener, **keys):
        far_end = {"host": HOST, "port": listener.getsockname()[1]}
        return {
            "name": kind,
            "stream": f"{kind.lower()}_realtime",
            **service(f"tctm.Tcp{kind}DataLink"),
            **far_end,
            **keys,
        }

    recorders = ("XtceTmRecorder", "CommandHistoryRecorder", "ReplayServer")
    stamped = {
        "packetPreprocessorClassName": "org.yamcs.tctm.GenericPacketPreprocessor",
        "packetPreprocessorArgs": {"timestampOffset": 6, "seqCountOffset": 0},
    }
    return {
        "yamcs": {
            "services": [service("http.HttpServer", address=HOST, port=yamcs.port)],
            "dataDir": str(folder / "data"),
            "instances": [INSTANCE],
            "secretKey": "only for tests",
            "buckets": [{"name": "stacks"}],
        },
        f"yamcs.{INSTANCE}": {
            "services": [
                *(service(f"archive.{name}") for name in recorders),
                service("ProcessorCreatorService", name="realtime", type="realtime"),
                service("timeline.TimelineService"),
            ],
            "dataLinks": [
                link("Tm", yamcs.telemetry, **stamped),
                link("Tc", yamcs.commands, commandPostprocessorClassName="org.yamcs.tctm.GenericCommandPostprocessor"),
            ],
            "mdb": [{"type": "xtce", "args": {"file": str(DATABASE)}}],
            "streamConfig": {
                "tm": [{"name": "tm_realtime", "processor": "realtime"}],
                "tc": [{"name": "tc_realtime", "processor": "realtime"}],
                "cmdHist": ["cmdhist_realtime"],
                "event": ["events_realtime"],
            },
        },
        "processor": {
            "realtime": {"services": [service("StreamTmPacketProvider"), service("StreamTcCommandReleaser")]},
            **{name: {"services": [service("tctm.ReplayService")]} for name in ("Archive", "ArchiveRetrieval")},
        },
    }
