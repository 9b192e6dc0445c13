"""The manual's links resolve, the source files that it names exist, and its examples run."""

import re
import runpy
import shlex
import shutil
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree

import numpy as np
import pytest
import typer
import yaml
from markdown_it import MarkdownIt
from round_trip import degrees_of

import radar_odometry
from radar_odometry import open_sequence
from radar_odometry.cli.main import app, main
from radar_odometry.cli.options import assignments
from radar_odometry.config import SETTINGS
from radar_odometry.core.geometry import xy_yaw
from radar_odometry.core.settings import settings_of
from radar_odometry.evaluation.published import TABLES
from radar_odometry.simulation import DriveConfig
from radar_odometry.training.config import TrainConfig

CHECKOUT = Path(__file__).parents[1]
FOLDERS = ("config", "docs", "examples", "launch", "radar_odometry", "rviz", "test", "tools")
PATHS = sorted(
    path.relative_to(CHECKOUT).as_posix()
    for path in [*CHECKOUT.glob("*"), *(p for f in FOLDERS for p in (CHECKOUT / f).rglob("*"))]
)
PAGES = [path for path in PATHS if path.endswith(".md")]
SHORT_DRIVE = ["--length", "15"]
# The page whose commands need examples/extension. test/config/test_extension.py runs those parts.
EXTENDING = "docs/extending.md"


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse((CHECKOUT / page).read_text())


def spans(page):
    """The links, images, code spans and plain text of a page, outside its code blocks."""
    return [child for token in tokens(page) for child in token.children or ()]


def blocks(page, language):
    return [t.content for t in tokens(page) if t.type == "fence" and t.info.strip() == language]


def anchors(page):
    """The anchors that GitHub gives to a page's headings."""
    found = []
    for opening, heading in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children).lower()
            found.append(re.sub(r"[^\w\- ]", "", text).replace(" ", "-"))
    repeats = [f"{name}-{n}" for name in found for n in range(1, found.count(name))]
    return {*found, *repeats}


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    broken = []
    for span in spans(page):
        link = span.attrs.get("href") or span.attrs.get("src")
        if not link or urlsplit(link).scheme:
            continue
        path, _, anchor = unquote(link).partition("#")
        target = (CHECKOUT / page).parent / path if path else CHECKOUT / page
        if not target.exists() or (
            target.suffix == ".md" and anchor and anchor not in anchors(target)
        ):
            broken.append(link)
    assert broken == []


def names_source(path):
    """Whether a path is one of ours, rather than a dataset's, an output or a placeholder."""
    first, slash, _ = path.partition("/")
    is_in_our_folder = slash and (first in FOLDERS or f"radar_odometry/{first}" in PATHS)
    is_file_or_folder = path.endswith("/") or "." in path
    is_ours = path.endswith((".py", ".sh")) or (is_in_our_folder and is_file_or_folder)
    return is_ours and "NAME" not in path


@pytest.mark.parametrize("page", PAGES)
def test_source_paths_exist(page):
    """A path may leave out its leading folders, as in `core/geometry.py`."""
    code = [span.content for span in spans(page) if span.type == "code_inline"]
    words = {word for text in code for word in re.split(r"[\s:,()]+", text)}
    paths = [word for word in words if re.fullmatch(r"\w[\w./-]*", word) and names_source(word)]
    missing = [
        p for p in paths if not any(f"/{own}".endswith(f"/{p.rstrip('/')}") for own in PATHS)
    ]
    assert missing == []


def test_the_python_page_has_every_public_name():
    code = {span.content for span in spans("docs/python.md") if span.type == "code_inline"}
    assert set(radar_odometry.__all__) <= code


def test_the_citation_agrees_with_the_manifest():
    citation = yaml.safe_load((CHECKOUT / "CITATION.cff").read_text())
    manifest = ElementTree.parse(CHECKOUT / "package.xml").getroot()
    assert citation["authors"] == [{"name": manifest.findtext("maintainer")}]
    for key, tag in {"title": "name", "version": "version", "license": "license"}.items():
        assert citation[key] == manifest.findtext(tag)


def shell_lines(page):
    """The words of each line in a page's bash blocks. A loop's variable takes its first value."""
    for block in blocks(page, "bash"):
        for variable, value in re.findall(r"for (\w+) in (\w+)", block):
            block = block.replace(f"${variable}", value)
        for line in block.replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                yield [word.removeprefix("~/") for word in words]


def commands(page):
    """The arguments of each call of our command line on a page."""
    for words in shell_lines(page):
        if words[0] == "radar-odometry":
            yield words[1:]
        elif words[0] in ("python", "torchrun") and "radar_odometry.cli" in words:
            yield words[words.index("radar_odometry.cli") + 1 :]


def parse(arguments):
    """The values that the command line makes of a verb's arguments, without running it."""
    command, rest = typer.main.get_command(app), arguments
    while hasattr(command, "commands"):
        verb, *rest = rest
        command = command.commands[verb]
    return command.make_context(verb, rest).params


def check_settings(values, declared):
    for key, value in values.items():
        declared[key].parsed(key, value)


@pytest.mark.parametrize("page", [p for p in PAGES if any(commands(p)) and p != EXTENDING])
def test_commands_have_valid_flags_and_settings(page):
    training = {f"train.{key}": value for key, value in settings_of(TrainConfig).items()}
    by_verb = {"simulate": settings_of(DriveConfig), "train": SETTINGS | training}
    for arguments in commands(page):
        given = parse(arguments)
        declared = by_verb.get(arguments[0], SETTINGS)
        flags = {key: given[key] for key in given.keys() & declared if given[key] is not None}
        if arguments[0] == "run":
            assert set(flags.pop("method", ())) <= {"all", *SETTINGS["method"].choices}
        check_settings(assignments(given.get("settings")) | flags, declared)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "bash")])
def test_launch_files_their_arguments_modules_and_make_targets_exist(page):
    shared_launch = (CHECKOUT / "launch" / "odometry.launch.py").read_text()
    for words in shell_lines(page):
        if words[:3] == ["ros2", "launch", "radar_odometry"]:
            assert f"launch/{words[3]}" in PATHS
            given = dict(word.split(":=") for word in words[4:])
            own = {key for key in given if key not in SETTINGS}
            assert [key for key in own if f'"{key}": ' not in shared_launch] == []
            check_settings({key: given[key] for key in given.keys() - own}, SETTINGS)
        elif words[:2] == ["python", "-m"]:
            assert find_spec(words[2]), words
        elif words[0] == "make":
            assert f"\n{words[-1]}:" in (CHECKOUT / "Makefile").read_text()


def run(arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    assert ended.value.code == 0, arguments


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "drive"
    run(["simulate", folder, *SHORT_DRIVE])
    return folder


def provide(name, drive, clock_offset=0.0):
    """Put the short drive, in the form that the name suggests, where an example expects input."""
    path = Path(name)
    if path.exists():
        return
    assert not path.is_absolute(), f"{name} would be outside the test's folder"
    path.parent.mkdir(parents=True, exist_ok=True)
    truth = open_sequence(drive).truth
    seconds = truth.stamps_ns * 1e-9 + clock_offset
    x, y, yaw = xy_yaw(truth.poses).T
    zero = np.zeros(len(truth))
    if path.name == "radar_odometry.csv":
        shutil.copy(drive / "gt" / path.name, path)
    elif path.suffix == ".csv":
        np.savetxt(path, np.c_[seconds, x, y], "%.6f", ",", header="time,x,y", comments="")
    elif path.suffix == ".tum":
        np.savetxt(
            path, np.c_[seconds, x, y, zero, zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)], "%.6f"
        )
    elif path.suffix == ".kitti":
        matrices = np.tile(np.eye(3, 4), (len(truth), 1, 1))
        matrices[:, :2, [0, 1, 3]] = truth.poses[:, :2]
        np.savetxt(path, matrices.reshape(-1, 12))
    elif path.suffix == ".mcap":
        run(["convert", drive, f"{path}-bag"])
        next(Path(f"{path}-bag").glob("*.mcap")).rename(path)
    else:
        shutil.copytree(drive, path)


def provide_fixes(name, drive):
    truth = open_sequence(drive).truth
    rows = np.c_[truth.stamps_ns * 1e-9, degrees_of(truth.poses[:, :2, 2])]
    np.savetxt(name, rows, "%.9f", ",", header="time,latitude,longitude", comments="")


def provide_authors_weights(name):
    """Random weights in the layout of the authors' HERO. Only slow tests import torch here."""
    import torch
    from authors_checkpoint import random_state

    torch.save(random_state(score_outputs=3), name)


def run_shortened(arguments, drive):
    """Run one command of the manual in the current folder, on a few scans."""
    given = parse(arguments)
    if arguments[0] == "train":
        # Training takes hours, so the shipped weights stand in for its result.
        Path(given["out"]).mkdir(parents=True, exist_ok=True)
        shipped = (
            CHECKOUT / "radar_odometry" / "weights" / f"{given['method'] or 'hero'}.safetensors"
        )
        shutil.copy(shipped, Path(given["out"]) / "weights.safetensors")
        return
    if given.get("scheduler"):  # test/cli/test_comparison.py starts a cluster of its own.
        return
    if paper := given.get("paper"):
        provide(Path(given["inputs"][0], paper, next(iter(TABLES[paper].drifts))), drive)
        arguments = ["run", Path(given["inputs"][0], paper), *arguments[2:], "--end", "3"]
    if arguments[0] == "simulate":
        # A page may show several ways to make the same folder.
        shutil.rmtree(given["out"], ignore_errors=True)
        arguments = [*arguments, *SHORT_DRIVE]
    for name in [*given.get("inputs", ()), *map(given.get, ("path", "route", "estimate"))]:
        if name:
            provide(name, drive)
    if (weights := assignments(given.get("settings")).get("learned.weights", "")).endswith(".pt"):
        provide_authors_weights(weights)
    if given.get("gnss"):
        provide_fixes(given["gnss"], drive)
    if given.get("truth"):
        provide(given["truth"], drive, given.get("time_offset") or 0.0)
    run(arguments)


def is_slow(text):
    """Whether an example loads torch, starts workers, maps, or simulates a realistic drive."""
    words = "hero|under_the_radar|learned|--jobs|--map|^map |--realistic"
    return bool(
        re.search(f"{words}|--paper|--method all|--video|--out results|^eval results", text)
    )


def command_cases():
    """Each page's quick commands, and as a slow test, all of them."""
    for page in PAGES:
        every = [] if page == EXTENDING else list(commands(page))
        quick = [arguments for arguments in every if not is_slow(" ".join(arguments))]
        if quick:
            yield pytest.param(quick, id=page)
        if quick != every:
            yield pytest.param(every, id=f"{page}-all", marks=pytest.mark.slow)


@pytest.mark.parametrize("page_commands", list(command_cases()))
def test_commands_run(page_commands, drive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in page_commands:
        run_shortened(arguments, drive)


def program_cases():
    """Each page's Python blocks, as one program."""
    for page in PAGES:
        if program := "\n".join(blocks(page, "python")):
            yield pytest.param(program, id=page, marks=[pytest.mark.slow] * is_slow(program))


@pytest.mark.parametrize("program", list(program_cases()))
def test_python_examples_run(program, drive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in re.findall(r'open_sequence\(\s*"([^"]+)"', program):
        provide(name, drive)
    Path("example.py").write_text(program)
    runpy.run_path("example.py", run_name="__main__")
