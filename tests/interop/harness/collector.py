"""Receives traces over OTLP/HTTP, and decodes them with OpenTelemetry's protobuf definitions."""

from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1 import trace_pb2

from .bench import HOST, POLL_INTERVAL, Bench, wait_for


@dataclass
class Span:
    """A span of a trace, with its children in the order in which they started."""

    name: str
    failed: bool
    attributes: dict[str, str | int]
    children: list["Span"] = field(default_factory=list)

    def names(self) -> list[str]:
        """Returns the names of the children."""
        return [child.name for child in self.children]

    def __getitem__(self, name: str) -> "Span":
        """Returns the child with this name. There must be exactly one."""
        assert self.names().count(name) == 1, f"{self.name} has {self.names()}"
        return self.children[self.names().index(name)]


class Collector:
    """An HTTP server that keeps the spans it receives. It gives the same answer to each export."""

    def __init__(
        self,
        bench: Bench,
        status: int = 200,
        *,
        answer: bytes = b"",
        content_type: str = "application/x-protobuf",
        path: str = "/v1/traces",
    ) -> None:
        self.spans: list[trace_pb2.Span] = []
        self.services: set[str] = set()
        self.exports = 0
        # These two are from the latest export.
        self.headers: dict[str, str] = {}
        self.resource: dict[str, str] = {}
        collector = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers["Content-Length"]))
                assert self.path == path
                assert self.headers["Content-Type"] == "application/x-protobuf"
                collector.headers = {name.lower(): value for name, value in self.headers.items()}
                collector._store(ExportTraceServiceRequest.FromString(body))
                self.send_response(status)
                self.send_header("Content-Type", content_type)
                self.send_header("Content-Length", str(len(answer)))
                self.end_headers()
                self.wfile.write(answer)

        server = bench.enter_context(ThreadingHTTPServer((HOST, 0), Handler))
        Thread(target=server.serve_forever, args=[POLL_INTERVAL]).start()
        bench.callback(server.shutdown)
        self.url = f"http://{HOST}:{server.server_port}"

    def _store(self, request: ExportTraceServiceRequest) -> None:
        self.exports += 1
        for group in request.resource_spans:
            resource = {pair.key: pair.value.string_value for pair in group.resource.attributes}
            self.resource = resource
            self.services.add(resource["service.name"])
            self.spans += [span for scope in group.scope_spans for span in scope.spans]

    def roots(self, name: str, **wanted: str | int) -> list[Span]:
        """Returns the root spans that have this name and these attributes, oldest first.

        Each trace is complete, because a root span ends after its children.
        """
        received = sorted(self.spans, key=lambda span: span.start_time_unix_nano)

        def tree(span: trace_pb2.Span) -> Span:
            ids = span.trace_id, span.span_id
            failed = span.status.code == trace_pb2.Status.STATUS_CODE_ERROR
            attributes: dict[str, str | int] = {
                pair.key: pair.value.string_value or pair.value.int_value
                for pair in span.attributes
            }
            children = [
                tree(other) for other in received if (other.trace_id, other.parent_span_id) == ids
            ]
            return Span(span.name, failed, attributes, children)

        roots = [tree(span) for span in received if span.name == name and not span.parent_span_id]
        return [root for root in roots if wanted.items() <= root.attributes.items()]

    def root(self, name: str, **wanted: str | int) -> Span:
        """Waits for a root span with this name and these attributes, and returns the oldest."""
        wait_for(lambda: bool(self.roots(name, **wanted)), what=f"a trace {name} {wanted}")
        return self.roots(name, **wanted)[0]
