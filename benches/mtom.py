"""Messages with one large document, which are never in memory as a whole."""

import base64
import hashlib
import mmap
import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import entries
from lab import Failed, require

BOUNDARY = "boundary-5c1f0e7ab2d94c36"
CONTENT_TYPE = (
    f'multipart/related; type="application/xop+xml"; boundary="{BOUNDARY}"; start="<root>"; '
    'start-info="application/soap+xml"'
)
HERE = "@DOCUMENT@"
CHUNK = 3 << 18  # A multiple of three, so that the pieces' base64 can be joined.


class Document:
    """Random bytes, kept as a file."""

    def __init__(self, path: Path, size: int) -> None:
        self.path, self.size, digest = path, size, hashlib.sha256()
        with path.open("wb") as file:
            for start in range(0, size, CHUNK):
                file.write(chunk := os.urandom(min(CHUNK, size - start)))
                digest.update(chunk)
        self.digest = digest.digest()

    def write(self, target: Path, envelope: str, inline: bool) -> None:
        """Writes the envelope, with the document for HERE."""
        head, tail = (envelope if inline else package(envelope)).split(HERE)
        with self.path.open("rb") as source, target.open("wb") as file:
            file.write(head.encode())
            while chunk := source.read(CHUNK):
                file.write(base64.b64encode(chunk) if inline else chunk)
            file.write(tail.encode())
            file.flush()
            os.fsync(file.fileno())  # Or the kernel would write it while we measure.

    def check(self, message: Path, inline: bool = False) -> None:
        """The message must be a success that holds this document, in this form."""
        digest = hashlib.sha256()
        with message.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            for chunk in content(data, inline):
                digest.update(chunk)
        require(digest.digest() == self.digest, "the document has changed on its way")


def package(envelope: str) -> str:
    def part(name: str, kind: str, content: str) -> str:
        return f"--{BOUNDARY}\r\nContent-Type: {kind}\r\nContent-ID: <{name}>\r\n\r\n{content}\r\n"

    include = '<Include xmlns="http://www.w3.org/2004/08/xop/include" href="cid:document"/>'
    root = part("root", 'application/xop+xml; type="application/soap+xml"', envelope.replace(HERE, include))
    document = part("document", "application/octet-stream", HERE) if HERE in envelope else ""
    return f"{root}{document}--{BOUNDARY}--\r\n"


def parts(data: mmap.mmap) -> Iterator[tuple[bytes, int, int]]:
    """Each MIME part's headers, and where its content starts and ends."""
    require(data[:2] == b"--", f"not MTOM: {data[:2000]!r}")
    delimiter = b"\r\n" + data.readline().rstrip()
    at = len(delimiter) - 2
    while data[at : at + 2] != b"--":
        start = data.find(b"\r\n\r\n", at) + 4
        end = data.find(delimiter, start)
        require(at < start <= end, "a MIME part is cut short")
        yield data[at:start], start, end
        at = end + len(delimiter)


def content(data: mmap.mmap, inline: bool) -> Iterator[bytes]:
    """The document in a message, in pieces."""
    if inline:
        if not (element := re.search(rb"[<:]Document>", data[:65536])):
            raise Failed(f"no document in {data[:2000]!r}")
        start, end = element.end(), data.find(b"<", element.end())
        entries.parse(data[:start] + data[end:])
    else:
        (_, start, end), *attachments = parts(data)
        includes = entries.parse(data[start:end]).findall("{*}DocumentResponse/{*}Document/{*}Include")
        require(len(includes) == len(attachments) == 1, "not just one document")
        [(headers, start, end)] = attachments
        require(f"<{unquote(includes[0].get('href', '')[4:])}>".encode() in headers, "the Include names no part")
    for at in range(start, end, CHUNK):
        chunk = data[at : min(at + CHUNK, end)]
        yield base64.b64decode(chunk) if inline else chunk
