"""Private file retrieval from one server, with a chosen leakage and distortion.

    import lwpir

    lwpir.plan(files=3, distortion=0.1, leakage=5 / 12, pool="limit").rate
    with lwpir.serve("photos", groups=True) as server:
        fetched = lwpir.Client(server.address).fetch("cat.png", leakage=1 / 8, psnr=35)
        fetched.save("cat.png")
    lwpir.measure("photos", leakage=1 / 8, workload="stateless").verdict

Keyword arguments are the flags of the `lwpir` command, with `_` for `-`, and the attributes of a
result are the fields of its JSON. Long calls let other threads run, and stop on Ctrl-C.
"""

from lwpir._client import Client, Fetched, forget, saved
from lwpir._errors import (
    Error,
    ExistsError,
    LimitError,
    NetworkError,
    NotFoundError,
    Notice,
    PrivacyError,
    ProtocolError,
    ServerError,
    StorageError,
    TrustError,
    UsageError,
)
from lwpir._gateway import Gateway
from lwpir._lab import compare, measure
from lwpir._native import VERSION as __version__
from lwpir._planner import curve, plan
from lwpir._records import (
    Bits,
    Entry,
    Figure,
    Findings,
    Found,
    Guess,
    Plan,
    Point,
    Published,
    PublishedRecords,
    Record,
    Saved,
    Share,
    Step,
)
from lwpir._server import Server, publish, publish_records, serve

__all__ = [
    "Bits",
    "Client",
    "Entry",
    "Error",
    "ExistsError",
    "Fetched",
    "Figure",
    "Findings",
    "Found",
    "Gateway",
    "Guess",
    "LimitError",
    "NetworkError",
    "NotFoundError",
    "Notice",
    "Plan",
    "Point",
    "PrivacyError",
    "ProtocolError",
    "Published",
    "PublishedRecords",
    "Record",
    "Saved",
    "Server",
    "ServerError",
    "Share",
    "Step",
    "StorageError",
    "TrustError",
    "UsageError",
    "__version__",
    "compare",
    "curve",
    "forget",
    "measure",
    "plan",
    "publish",
    "publish_records",
    "saved",
    "serve",
]
