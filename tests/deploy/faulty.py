"""The command line, with a node that has a fault: python faulty.py aggregator|so NODE.TOML

While there is a `fault.json` beside the node.toml, as in {"call": "Bid", "slot": 2, "set": {"power_kw": "NaN"}}, the
node sets those fields in its replies to that call. It also starts with an expired certificate, as if that had expired
while it served.
"""

import json
import sys
from pathlib import Path

from fleetbid.deploy.process import quieten_grpc

FAULT = Path(sys.argv[2]).with_name("fault.json")


def main():
    quieten_grpc()
    import grpc
    from google.protobuf.json_format import ParseDict

    import fleetbid.deploy.tls
    from fleetbid.cli import main as command_line

    def spoiled(serve):
        def serve_badly(request, context):
            reply = serve(request, context)
            fault = json.loads(FAULT.read_text()) if FAULT.exists() else {"call": ""}
            if type(request).__name__ == f"{fault['call']}Request" and getattr(request, "slot", None) == fault["slot"]:
                for field in fault["set"]:
                    reply.ClearField(field)
                ParseDict(fault["set"], reply)
            return reply

        return serve_badly

    handler = grpc.unary_unary_rpc_method_handler
    grpc.unary_unary_rpc_method_handler = lambda serve, **options: handler(spoiled(serve), **options)
    fleetbid.deploy.tls.identity_fault = lambda *_: None
    command_line()


if __name__ == "__main__":
    main()
