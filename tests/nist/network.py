"""The gateways under test, on loopback, and SOAP calls to them."""

import base64
import email
import http.client
import socket
import subprocess
import threading
import time
import uuid
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Self

from lxml import etree
from plan import EBXML, RIM, Element, named, require

ENVELOPE = (
    '<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope" xmlns:a="http://www.w3.org/2005/08/addressing">'
    '<s:Header><a:Action s:mustUnderstand="1">urn:ihe:iti:{}</a:Action><a:MessageID>{}</a:MessageID></s:Header>'
    "<s:Body>{}</s:Body></s:Envelope>"
)


def post(port: int, route: str, content_type: str, body: bytes) -> tuple[str, bytes]:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("POST", route, body, {"Content-Type": content_type})
    response = connection.getresponse()
    return response.getheader("Content-Type", ""), response.read()


def call(port: int, route: str, action: str, body: Element, parts: dict[str, bytes] | None) -> Element:
    """MTOM if there are `parts`, even none. Returns the response's envelope, with its parts inlined."""
    xml = ENVELOPE.format(action, uuid.uuid4().urn, etree.tostring(body, encoding="unicode")).encode()
    content_type, boundary = "application/soap+xml", uuid.uuid4().hex
    if parts is not None:
        content_type = f'multipart/related; boundary={boundary}; type="application/xop+xml"; start="<root>"'
        heads = {f"--{boundary}\r\nContent-ID: <{cid}>\r\n\r\n": data for cid, data in ({"root": xml} | parts).items()}
        xml = b"".join(head.encode() + data + b"\r\n" for head, data in heads.items()) + f"--{boundary}--".encode()
    content_type, answer = post(port, route, content_type, xml)
    require(content_type.startswith("multipart/") == (parts is not None), f"answered as {content_type}: {answer!r}")
    if parts is None:
        return etree.fromstring(answer)
    message = email.message_from_bytes(f"Content-Type: {content_type}\r\n\r\n".encode() + answer)
    contents = {p["Content-ID"]: c for p in message.walk() if isinstance(c := p.get_payload(decode=True), bytes)}
    envelope = etree.fromstring(next(iter(contents.values())))
    for document in named(envelope, "Document"):
        document.text = base64.b64encode(contents[f"<{document[0].get('href', '')[4:]}>"]).decode()
        document.remove(document[0])
    return envelope


class Community:
    def __init__(self, binary: Path, directory: Path, number: int, tables: str) -> None:
        self.home, self.repository = f"urn:oid:2.999.{number}", f"2.999.{number}.1"
        with ExitStack() as stack:
            sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
            self.local, self.partner, admin = (int(s.getsockname()[1]) for s in sockets)
        config = directory / f"{number}.toml"
        config.write_text(
            f'data_dir = "{number}"\n[community]\nid = "{self.home}"\n[listen]\nlocal = "127.0.0.1:{self.local}"\n'
            f'partner = "127.0.0.1:{self.partner}"\nadmin = "127.0.0.1:{admin}"\n{tables}'
        )
        self.command = [str(binary), "--config", str(config)]
        serve = [*self.command, "serve", "--attached"]
        self.process = subprocess.Popen(serve, stdin=subprocess.PIPE, env={"RUST_LOG": "error"})
        for _ in range(1000):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", admin)) == 0:
                    return
            time.sleep(0.02)
        raise TimeoutError("the gateway did not start")

    def add_patients(self, ids: list[str]) -> None:
        subprocess.run([*self.command, "patients", "add", *ids], check=True, stdout=subprocess.DEVNULL)


def failing_front(behind: Community, patient: str) -> ThreadingHTTPServer:
    """Relays to a community, but answers queries for one patient with an error, as 15814 needs."""
    error = (
        f'<AdhocQueryResponse xmlns="{EBXML}:xsd:query:3.0" status="{EBXML}:ResponseStatusType:Failure">'
        f'<RegistryErrorList xmlns="{EBXML}:xsd:rs:3.0"><RegistryError errorCode="XDSRegistryError" codeContext="x"/>'
        f'</RegistryErrorList><RegistryObjectList xmlns="{RIM}"/></AdhocQueryResponse>'
    )
    failure = "application/soap+xml", ENVELOPE.format("2007:CrossGatewayQueryResponse", "urn:a", error).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers["Content-Length"]))
            fails = patient.split("^")[0].encode() in body
            kind, answer = failure if fails else post(behind.partner, self.path, self.headers["Content-Type"], body)
            self.send_response_only(200)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(answer)

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


class Network:
    """Two communities with embedded registries, and an Initiating Gateway before them."""

    def __init__(self, binary: Path, directory: Path, failing_patient: str) -> None:
        self.ours, self.other = (Community(binary, directory, n, '[backend]\npatients = "listed"') for n in (1, 2))
        self.front = failing_front(self.ours, failing_patient)
        partners = "".join(
            f'[[partner]]\nid = "{home}"\nquery = "http://127.0.0.1:{port}/iti38"\n'
            f'retrieve = "http://127.0.0.1:{port}/iti39"\n'
            for home, port in [(self.ours.home, self.front.server_port), (self.other.home, self.other.partner)]
        )
        self.initiating = Community(binary, directory, 3, f'[backend]\nkind = "none"\n{partners}')

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.front.shutdown()
        for community in (self.ours, self.other, self.initiating):
            community.process.kill()
            community.process.wait()
