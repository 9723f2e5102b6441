"""Run the commands of docs/hillstrom.md, and write their output into it.

python -m scripts.pages.hillstrom [FILE]    # default: the file of `relerr fetch hillstrom`
"""

import gzip
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from relerr.datasets.hillstrom import FILE
from scripts.pages.generated_docs import replace_section

PAGE = Path(__file__).resolve().parents[2] / "docs" / "hillstrom.md"
DESIGN = "relerr select data=hillstrom.csv treatment=segment 'control=No E-Mail' propensity=1/3"
QUESTIONS = {
    "visit": "outcome=visit 'ignore=[conversion,spend]' out=visit",
    "spend": "outcome=spend 'ignore=[visit,conversion]' criterion=policy cost=0.3 out=spend",
}


def main() -> None:
    source = Path(sys.argv[1]) if len(sys.argv) > 1 else FILE.path
    if not source.is_file():
        raise SystemExit(f"{source} is missing. Run `relerr fetch hillstrom`.")
    content = source.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        table = gzip.decompress(content) if source.suffix == ".gz" else content
        Path(folder, "hillstrom.csv").write_bytes(table)
        for name, question in QUESTIONS.items():
            command = [sys.executable, "-m", *shlex.split(f"{DESIGN} {question}")]
            printed = subprocess.check_output(command, cwd=folder, text=True)
            replace_section(PAGE, name, f"```console\n$ {DESIGN} \\\n    {question}\n{printed}```")


if __name__ == "__main__":
    main()
