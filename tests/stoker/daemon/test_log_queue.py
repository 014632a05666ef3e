import subprocess
import sys

PROGRAM = """
import logging, sys
from stoker.daemon.log_queue import logging_in_the_background
logging.basicConfig(format="<%(message)s>")
with logging_in_the_background():
    for line in range(int(sys.argv[1])):
        logging.warning("line %d", line)
"""


def test_every_line_is_written_before_the_end():
    done = subprocess.run([sys.executable, "-c", PROGRAM, "100"], capture_output=True, text=True)

    assert done.stderr.splitlines() == [f"<line {line}>" for line in range(100)]


def test_a_log_that_nobody_reads_holds_nothing_up():
    with subprocess.Popen([sys.executable, "-c", PROGRAM, "30000"], stderr=subprocess.PIPE) as program:
        assert program.wait(60) == 0
