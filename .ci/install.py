"""Install what setup.cfg requires, apart from torch. With ``--oldest``, install each lower bound itself."""

import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

setup = ConfigParser()
setup.read(Path(__file__).parents[1] / "setup.cfg")
lines = setup["options"]["install_requires"].splitlines()
wanted = [line for line in lines if line and not line.startswith("torch")]
if "--oldest" in sys.argv:
    wanted = [line.replace(">=", "==") for line in wanted]
subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--prefer-binary", *wanted], check=True)
