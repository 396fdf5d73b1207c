import shutil
import subprocess
from pathlib import Path

import pytest

ENVIRONMENT = Path(__file__).parents[1] / "scripts" / "_environment.sh"


@pytest.mark.skipif(not shutil.which("sh"), reason="there is no POSIX shell")
def test_the_scripts_install_only_what_is_lacking(tmp_path):
    (python := tmp_path / ".venv" / "bin" / "python").parent.mkdir(parents=True)
    python.write_text("#!/bin/sh\n")  # stands in for pip
    python.chmod(0o755)

    def installs(extras, requirements="numpy"):
        (tmp_path / "setup.cfg").write_text(requirements)
        command = ["sh", "-euc", 'root=$1; . "$2"; prepare "$3"', "sh", tmp_path, ENVIRONMENT, extras]
        return "Installing" in subprocess.run(command, capture_output=True, text=True, check=True).stderr

    assert installs("dev,bayes")
    assert not any(map(installs, ["", "bayes", "dev,bayes"]))
    assert installs("bayes,cluster") and not installs("dev,cluster")
    assert installs("", "numpy>=2") and installs("dev", "numpy>=2")
