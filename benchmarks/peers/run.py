"""Runs in the peers' own environment: reads problems as lines of JSON, and answers with time and cost."""

import json
import logging
import os
import sys
import time
import warnings

import in_oemof
import in_pypsa

PEERS = {"oemof.solph": in_oemof.solve, "PyPSA": in_pypsa.solve}


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    for line in sys.stdin:
        request = json.loads(line)
        began = time.process_time()
        objective = PEERS[request["peer"]](request["problem"], request["options"])
        print(
            json.dumps({"seconds": time.process_time() - began, "objective": objective}),
            file=answers,
            flush=True,
        )


if __name__ == "__main__":
    main()
