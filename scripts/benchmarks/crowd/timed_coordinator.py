"""python timed_coordinator.py FOLDER SLOTS [LIBRARY]: `fleetbid coordinator`, of any version, with a watch.

After that many slots it prints its running totals at the end of each, and exits. LIBRARY serves the nodes that dial in.
"""

import hashlib
import json
import os
import runpy
import sys
import time
from pathlib import Path

from fleetbid.deploy.process import quieten_grpc


def main():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    quieten_grpc()
    from fleetbid.cli import main as command_line

    try:  # The release's name.
        from coordinator.switchboard import Switchboard as Pool
    except ImportError:
        from fleetbid_coordinator.clients.pool import NodePool as Pool

    folder, slots = sys.argv[1], int(sys.argv[2])
    for library in sys.argv[3:]:
        runpy.run_path(str(Path(__file__).with_name(f"on_{library}.py")))["install"]()
    totals, facts = {"questions": 0, "answers": 0, "asking_cpu_s": 0.0}, {"slots": []}
    ask, send_decision = Pool.ask, Pool.send_decision

    def timed_ask(pool, calls):
        began = time.process_time()
        replies = ask(pool, calls)
        totals["asking_cpu_s"] += time.process_time() - began
        totals["questions"] += len(calls)
        totals["answers"] += len(replies)
        if "first_answers" not in facts:
            powers_kw = [replies[number][0] for number in sorted(replies)]
            facts["first_answers"] = hashlib.sha256(repr(powers_kw).encode()).hexdigest()
        return replies

    def end_slot(pool):
        send_decision(pool)
        if totals["questions"]:
            facts["slots"].append({**totals, "cpu_s": time.process_time(), "wall_s": time.monotonic()})
        if len(facts["slots"]) == slots:
            print(json.dumps(facts), flush=True)
            os._exit(0)

    Pool.ask, Pool.send_decision = timed_ask, end_slot
    sys.argv[1:] = ["coordinator", folder]
    command_line()


if __name__ == "__main__":
    main()
