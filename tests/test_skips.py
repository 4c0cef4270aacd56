"""CI's guard against tests that quietly do not run."""

import subprocess
import sys
from pathlib import Path

import pytest

SKIPS = {
    "module": "pytest.importorskip('absent')",
    "mark": "@pytest.mark.skip(reason='absent')\ndef test_it(): pass",
    "fixture": "@pytest.fixture\ndef tool(): pytest.skip('absent')\ndef test_it(tool): pass",
    "body": "def test_it(): pytest.skip('absent')",
}


@pytest.mark.parametrize(
    ("flags", "status", "summary"),
    [([], 0, "4 skipped"), (["--no-skips"], 1, "1 failed, 3 errors")],
)
def test_every_kind_of_skip_fails_on_request(tmp_path, flags, status, summary):
    for kind, code in SKIPS.items():
        (tmp_path / f"test_{kind}.py").write_text(f"import pytest\n{code}\n")
    line = [sys.executable, "-m", "pytest", "-p", "tests.skips", "--disable-plugin-autoload"]
    done = subprocess.run(
        [*line, "--continue-on-collection-errors", *flags, tmp_path],
        cwd=Path(__file__).parent.parent,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, summary in done.stdout) == (status, True), done.stdout
