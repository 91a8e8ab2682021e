"""Generate the Python stubs of the wire contract, check that they are fresh, or release the contract."""

import argparse
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from shutil import which

PROTOS = Path(__file__).resolve().parent.parent / "protos"
STUBS = PROTOS / "fleetbid_protos"
RELEASED = "released.binpb"


def generate() -> dict[Path, str]:
    """Each stub's text, by the place where it belongs."""
    sources = sorted(path.relative_to(PROTOS).as_posix() for path in PROTOS.rglob("*.proto"))
    tools = sysconfig.get_path("scripts")
    plugins = [f"--plugin=protoc-gen-{p}={which(f'protoc-gen-{p}', path=tools)}" for p in ("mypy", "mypy_grpc")]
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
        outputs += [f"--mypy_out=quiet:{folder}", f"--mypy_grpc_out=quiet,only_sync:{folder}"]
        protoc = [sys.executable, "-P", "-m", "grpc_tools.protoc", "-I.", *plugins, *outputs, *sources]
        subprocess.run(protoc, cwd=PROTOS, check=True)
        return {STUBS / p.name: rehome(p.read_text("utf-8")) for p in Path(folder).rglob("*_pb2*")}


def rehome(stub: str) -> str:
    """Make the stubs import each other from `fleetbid_protos`: protoc takes the contract's package for Python's."""
    stub = stub.replace("from fleetbid.v1 import", "from fleetbid_protos import")
    return re.sub(r"'fleetbid\.v1\.(\w+_pb2)'", r"'fleetbid_protos.\1'", stub)


def release() -> None:
    """Renew the image that `buf breaking` compares with. Doing so must never be a way around that check."""
    buf = which("buf", path=sysconfig.get_path("scripts")) or "buf"
    for check in (["lint"], ["breaking", "--against", RELEASED]):
        if subprocess.run([buf, *check], cwd=PROTOS, check=False).returncode:
            sys.exit(f"`buf {check[0]}` objects, so {RELEASED} stays as it is.")
    subprocess.run([buf, "build", "--exclude-source-info", "--output", RELEASED], cwd=PROTOS, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    flags = parser.add_mutually_exclusive_group()
    flags.add_argument("--check", action="store_true", help="change nothing, and fail if the stubs are stale")
    flags.add_argument("--release", action="store_true", help=f"also renew {RELEASED}, unless the contract breaks it")
    options = parser.parse_args()
    if options.release:
        release()
    wanted = generate()
    present = {path: path.read_text("utf-8") for path in STUBS.glob("*_pb2*")}
    stale = sorted(path for path in wanted.keys() | present.keys() if wanted.get(path) != present.get(path))
    if options.check and stale:
        sys.exit(f"Stale stubs: {', '.join(path.name for path in stale)}. Run: python scripts/stubs.py")
    for path in stale:
        if path in wanted:
            path.write_text(wanted[path], "utf-8", newline="\n")
        else:
            path.unlink()


if __name__ == "__main__":
    main()
