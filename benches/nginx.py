"""nginx as the other systems, and as a relay. Each instance is one process, so that /proc tells all."""

from dataclasses import dataclass
from pathlib import Path

from lab import Lab, Middle, Process, require, wait_until
from messages import SOAP

ECHO = Path("/usr/lib/nginx/modules/ngx_http_echo_module.so")
TEMPORARY = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
# The certificate that tests/peers makes for the gateway's peers.
SERVER_TLS = (
    "ssl_certificate java.pem; ssl_certificate_key java.key; ssl_client_certificate ca.pem; ssl_verify_client on;"
    "ssl_protocols TLSv1.3;"
)
CLIENT_TLS = (
    "proxy_ssl_certificate java.pem; proxy_ssl_certificate_key java.key; proxy_ssl_trusted_certificate ca.pem;"
    "proxy_ssl_verify on; proxy_ssl_name gateway.example; proxy_ssl_protocols TLSv1.3;"
)


def start(lab: Lab, ports: list[int], servers: str) -> Process:
    config = f"""
        load_module {ECHO}; daemon off; master_process off; pid {lab.file("nginx.pid")}; error_log stderr;
        events {{ worker_connections 1000; }}
        http {{
            {TEMPORARY} access_log off; sendfile on; open_file_cache max=100;
            keepalive_requests 100000000; keepalive_timeout 1h;
            client_max_body_size 0; client_body_buffer_size 64k;
            {servers}
        }}"""
    process = lab.spawn("nginx", "-p", lab.directory, "-c", lab.file("nginx.conf", config))
    for port in ports:
        process.await_port(port)
    return process


@dataclass(frozen=True)
class Answer:
    """A server that gives the same answer to every request."""

    file: Path
    content_type: str = SOAP
    delay: float = 0
    context: str = ""  # Directives for the http block.
    directives: str = ""


def serve(lab: Lab, answers: list[Answer], tls: bool = False) -> list[str]:
    """A URL for each answer, on a port of its own."""
    ports = [lab.port() for _ in answers]
    servers = "".join(
        # nginx refuses a POST to a file, but fetches an error page with GET.
        f"""{answer.context} server {{
            listen 127.0.0.1:{port} {f"ssl; {SERVER_TLS}" if tls else ";"} {answer.directives}
            location / {{
                echo_read_request_body; {f"echo_sleep {answer.delay};" if answer.delay else ""} echo_exec /answer;
            }}
            location = /answer {{
                alias {answer.file}; types {{}} default_type '{answer.content_type}'; error_page 405 =200 /answer;
            }}
        }}"""
        for port, answer in zip(ports, answers, strict=True)
    )
    start(lab, ports, servers)
    return [f"{'https' if tls else 'http'}://127.0.0.1:{port}/" for port in ports]


class Recorder:
    """A server that notes the pattern's group in each request. With no pattern, it keeps the body in a file."""

    def __init__(self, lab: Lab, answer: str, pattern: str | None) -> None:
        log = lab.file("access.log")
        if pattern:
            context = f"map $request_body $note {{ '~(?s){pattern}' $1; }} log_format note $note;"
        else:
            context = "client_body_in_file_only on; log_format note $request_body_file;"
        [self.url] = serve(lab, [Answer(lab.file("answer", answer), SOAP, 0, context, f"access_log {log} note;")])
        self.log = lab.stack.enter_context(log.open())

    def take(self, count: int) -> list[str]:
        """The notes since the last call, of which there must be this many, and all different."""
        text = ""

        def enough() -> bool:
            nonlocal text
            text += self.log.read()
            return text.count("\n") >= count

        wait_until(f"{count} requests to {self.url}", enough)
        notes = text.splitlines()
        require(len(notes) == len(set(notes) - {"", "-"}) == count, f"{self.url} got wrong or repeated requests")
        return notes


def relay(lab: Lab, url: str, tls: bool = False) -> Middle:
    """Passes bytes on over kept connections, in large pieces and never through a file."""
    port, (_, _, address, path) = lab.port(), url.split("/", 3)
    servers = f"""
        upstream behind {{ server {address}; keepalive 64; keepalive_requests 100000000; keepalive_timeout 20s; }}
        server {{
            listen 127.0.0.1:{port}; {CLIENT_TLS if tls else ""}
            proxy_http_version 1.1; proxy_set_header Connection ""; proxy_buffering off; proxy_buffer_size 256k;
            proxy_buffers 4 256k;
            location / {{ proxy_pass {"https" if tls else "http"}://behind; }}
        }}"""
    return Middle(f"http://127.0.0.1:{port}/{path}", start(lab, [port], servers))
