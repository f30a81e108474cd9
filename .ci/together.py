"""Run commands at the same time, so that those which use one core leave none idle. Fail if any fails."""

import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor


def run(command: str) -> int:
    """Run one command, and print all its output when it ends."""
    done = subprocess.run(shlex.split(command), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    print(f"$ {command}\n{done.stdout}exit status {done.returncode}", flush=True)
    return done.returncode


if __name__ == "__main__":
    with ThreadPoolExecutor(len(sys.argv)) as pool:
        sys.exit(any(list(pool.map(run, sys.argv[1:]))))
