"""As much of S3 as a run asks for, on loopback and with every answer late. Objects can be made to appear at no cost."""

import re
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, unquote, urlsplit

from benchmarks.bucket import kind_of

DELAY = 0.03
OUTPUT = "s3://simulated/ohc"
_PAGE = 1000


class LateBucket(BaseHTTPRequestHandler):
    """Names are relative to OUTPUT. An object that nobody wrote holds what the folder `real` has under its name."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    real, present, contents, written, requests = None, set(), {}, [], Counter()

    def answer(self):
        due, url = time.monotonic() + DELAY, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        name, kind = unquote(url.path).removeprefix("/simulated/ohc/"), kind_of(self.command, self.path)
        self.requests[kind] += 1
        status, content = 200, b""
        if kind == "LIST":
            content = self.listing(dict(parse_qsl(url.query))).encode()
        elif kind == "PUT":
            self.contents[name] = body
            self.present.add(name)
            self.written.append(name)
        elif kind == "DELETE":
            self.present.difference_update([name, *re.findall(r"<Key>ohc/(.*?)</Key>", body.decode())])
            content = b"<DeleteResult/>"
        elif name in self.present:
            content = self.contents[name] if name in self.contents else (self.real / name).read_bytes()
        else:
            status, content = 404, b"<Error><Code>NoSuchKey</Code></Error>"
        time.sleep(max(due - time.monotonic(), 0))
        self.send_response_only(status)
        self.send_header("Content-Length", len(content))
        self.send_header("ETag", '"any"')
        self.end_headers()
        if kind != "HEAD":
            self.wfile.write(content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    def listing(self, query):
        prefix, first = query["prefix"].removeprefix("ohc/"), int(query.get("continuation-token", 0))
        names = [name for name in self.present.copy() if name.startswith(prefix)]
        if "delimiter" in query:
            names = {name[: name.find("/", len(prefix)) + 1 or None] for name in names}
        entries = (
            f"<CommonPrefixes><Prefix>ohc/{name}</Prefix></CommonPrefixes>"
            if name.endswith("/")
            else f"<Contents><Key>ohc/{name}</Key><LastModified>2024-01-01T00:00:00.000Z</LastModified>"
            '<ETag>"any"</ETag><Size>1</Size><StorageClass>STANDARD</StorageClass></Contents>'
            for name in sorted(names)[first : first + _PAGE]
        )
        return (
            f"<ListBucketResult><IsTruncated>{str(first + _PAGE < len(names)).lower()}</IsTruncated>"
            f"<NextContinuationToken>{first + _PAGE}</NextContinuationToken>{''.join(entries)}</ListBucketResult>"
        )

    def log_message(self, *arguments):
        pass
