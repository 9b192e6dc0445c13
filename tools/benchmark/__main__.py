"""Usage: python -m tools.benchmark [PAGE ...]. Run it on a machine that does nothing else."""

import os
import sys
from importlib import import_module
from pathlib import Path

PAGES = {
    "real_drive": "A whole real drive",
    "real": "Short real recordings",
    "other_radars": "Boats, and other rates and ranges",
    "drift": "Drift",
    "degeneracy": "Tunnels, empty country and traffic",
    "papers": "The papers as published",
    "fine_tuning": "Learning from your own radar",
    "speed": "Speed and memory",
    "long_run": "Long runs",
    "mapping": "Mapping and localisation",
    "localization": "Localisation: its covariance, its latitudes, and a whole shift",
    "mapping_learned": "Place recognition, and closures from keypoints",
    "calibration": "Calibration",
}
FOLDER = Path(__file__).parents[2] / "docs" / "benchmarks"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PAGES):
        sys.exit(f"error: no page {', '.join(unknown)}; choose from {', '.join(PAGES)}")
    FOLDER.mkdir(exist_ok=True)
    for name in names:
        print(f"measuring: {name}", file=sys.stderr, flush=True)
        write_page(name, import_module(f"tools.benchmark.{name}").measure())


def write_page(name: str, body: str) -> None:
    source = f"`python -m tools.benchmark {name}` wrote this page on {_machine()}."
    page = f"# {PAGES[name]}\n\n{source}\n\n{body.strip()}\n"
    (FOLDER / f"{name}.md").write_text(page)
    print(page, flush=True)


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    count = len(os.sched_getaffinity(0))
    cores = "1 core" if count == 1 else f"{count} cores"
    return f"{cores} of {models[0] if models else 'an unnamed CPU'}"


if __name__ == "__main__":
    # As in the node and the command line.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    main(sys.argv[1:] or list(PAGES))
