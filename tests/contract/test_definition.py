"""The .proto files themselves: what they can carry, their comments, their stubs and their compatibility."""

import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib

import pytest
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorSet

from tests.support import ROOT

PROTOS = ROOT / "protos"
BUF = shutil.which("buf", path=sysconfig.get_path("scripts")) or "buf"

# Every word that a field's name may use. Before adding one, make sure that it tells nothing of a car or a contract.
PUBLIC_WORDS = """
    admissions arrival base bus buy clock cost currency curves greedy horizon hour id kw lmps loads market mode mw mwh
    name next node nodes offers outlook overload participants party per power powers price priced prices protocol quote
    quotes ratio reason rejections relative role run seconds sell settlement shares slot slots software start timezone
    trade unix until version weight
"""
PRIVATE = re.compile(r"\b(car|ev|vehicle|session|battery|soc|kwh|departure|fee|bill|income|penalty|wear|profit)s?\b")


def run(*command, cwd=PROTOS):
    return subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, encoding="utf-8", timeout=300)


def assert_passes(done):
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    image = tmp_path_factory.mktemp("image") / "contract.binpb"
    assert_passes(run(BUF, "build", "--as-file-descriptor-set", "--output", image))
    return FileDescriptorSet.FromString(image.read_bytes()).file


def messages_in(messages):
    for message in messages:
        yield message
        yield from messages_in(message.nested_type)


@pytest.fixture(scope="module")
def fields(files):
    """Of the market's own messages. Those of coordinator.proto only carry these, and have a test of their own."""
    market = [file for file in files if not file.name.endswith("coordinator.proto")]
    found = [field for file in market for message in messages_in(file.message_type) for field in message.field]
    assert "power_kw" in {field.name for field in found}
    return found


def test_no_message_has_a_field_for_a_car_a_fee_or_a_profit(fields):
    assert not PRIVATE.search(PUBLIC_WORDS)
    assert {word for field in fields for word in field.name.split("_")} == set(PUBLIC_WORDS.split())
    # Bytes, or a type from elsewhere such as Any, could carry anything.
    assert not [field.name for field in fields if field.type == FieldDescriptorProto.TYPE_BYTES]
    assert not [field.name for field in fields if field.type_name and not field.type_name.startswith(".fleetbid.v1.")]


def test_a_node_that_dials_in_tells_only_its_name_and_the_replies_to_its_calls(files):
    [file] = [file for file in files if file.name.endswith("coordinator.proto")]
    fields_of = {message.name: [field.name for field in message.field] for message in file.message_type}
    assert fields_of["ConnectRequest"] == ["hello", "answer"]
    assert fields_of["Hello"] == ["party"]
    assert fields_of["Answer"] == ["id", "code", "response", "details", "error_kind"]
    assert fields_of["Call"] == ["id", "method", "request", "timeout_milliseconds"]


def test_an_aggregator_tells_only_a_power_and_a_relative_cost(files):
    [file] = [file for file in files if file.name.endswith("aggregator.proto")]
    replies = {method.output_type.rpartition(".")[2] for method in file.service[0].method}
    fields_of = {message.name: message.field for message in file.message_type}
    # Only this reply tells of later slots, and only for an aggregator that has agreed.
    assert [field.name for field in fields_of["OfferHorizonResponse"]] == ["run_id", "slot", "offers"]
    assert [field.name for field in fields_of["HorizonOffer"]] == ["powers_kw", "relative_cost_currency"]
    told = [field for name in replies - {"OfferHorizonResponse"} for field in fields_of[name]]
    assert {field.name for field in told} == {"run_id", "slot", "power_kw", "relative_cost_currency"}
    assert not [field.name for field in told if field.label == FieldDescriptorProto.LABEL_REPEATED]


def test_every_quantity_has_its_unit_in_its_name(fields):
    quantities = {field.name for field in fields if field.type == FieldDescriptorProto.TYPE_DOUBLE}
    without = {name for name in quantities if not name.endswith(("_kw", "_mw", "_per_mwh", "_per_hour", "_currency"))}
    assert without == {"sell_ratio", "weight"}


def declarations(file):
    """Each name with its comment. A path is the field numbers and places that lead to it in descriptor.proto."""
    comments = {tuple(place.path): place.leading_comments for place in file.source_code_info.location}
    for number, kind, part in ((4, "message_type", "field"), (5, "enum_type", "value"), (6, "service", "method")):
        for place, outer in enumerate(getattr(file, kind)):
            yield kind, outer.name, comments[number, place]
            for inner_place, inner in enumerate(getattr(outer, part)):
                yield part, f"{outer.name}.{inner.name}", comments[number, place, 2, inner_place]


def test_everything_has_a_comment_and_every_call_lists_its_refusals(files):
    declared = [declaration for file in files for declaration in declarations(file)]
    assert not [name for _, name, comment in declared if not comment.strip()]
    calls = {name: comment for kind, name, comment in declared if kind == "method"}
    assert [name for name, comment in calls.items() if "NOT_FOUND" not in comment] == [
        "NodeService.Describe",
        "NodeService.BeginRun",
        "NodeService.OpenSlot",
        "SystemOperatorService.Admit",
    ]
    manual = (ROOT / "docs" / "reference" / "protocol.md").read_text("utf-8")
    statuses = {status for comment in calls.values() for status in re.findall(r"^ +([A-Z_]{7,})  ", comment, re.M)}
    assert not [word for word in (*statuses, *(name.split(".")[1] for name in calls)) if f"`{word}`" not in manual]


def test_buf_lint_is_clean():
    assert_passes(run(BUF, "lint"))


def test_the_contract_does_not_break_the_released_one():
    assert_passes(run(BUF, "breaking", "--against", "released.binpb"))


@pytest.fixture
def checkout(tmp_path):
    """A copy of the contract and its script."""
    shutil.copytree(PROTOS, tmp_path / "protos", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "scripts").mkdir()
    shutil.copy(ROOT / "scripts" / "stubs.py", tmp_path / "scripts")
    return tmp_path


def edit(checkout, old, new):
    source = checkout / "protos" / "fleetbid" / "v1" / "aggregator.proto"
    source.write_text(source.read_text("utf-8").replace(old, new), "utf-8")


def stubs(checkout, *flags):
    return run(sys.executable, checkout / "scripts" / "stubs.py", *flags)


def test_the_stubs_are_fresh():
    assert_passes(stubs(ROOT, "--check"))


def test_a_new_field_makes_the_stubs_stale_and_can_be_released(checkout):
    edit(checkout, "bool greedy = 3;", "bool greedy = 3;\n  // New.\n  bool lazy = 4;")
    assert "aggregator_pb2.py" in stubs(checkout, "--check").stderr
    assert_passes(stubs(checkout, "--release"))
    for name in ("released.binpb", "fleetbid_protos/aggregator_pb2.py"):
        assert b"lazy" in (checkout / "protos" / name).read_bytes()


def test_a_breaking_change_cannot_be_released(checkout):
    edit(checkout, "bool greedy = 3;", "bool greedy = 4;")
    done = stubs(checkout, "--release")
    assert done.returncode == 1
    assert "greedy" in done.stdout
    assert (checkout / "protos" / "released.binpb").read_bytes() == (PROTOS / "released.binpb").read_bytes()


@pytest.mark.parametrize(
    ("package", "demand"),
    [("grpcio", r"GRPC_GENERATED_VERSION = '([\d.]+)'"), ("protobuf", r"Protobuf Python Version: ([\d.]+)")],
    ids=["grpcio", "protobuf"],
)
def test_the_dependency_floors_are_what_the_stubs_demand(package, demand):
    texts = [stub.read_text("utf-8") for stub in PROTOS.rglob("*_pb2*.py")]
    [version] = {version for text in texts for version in re.findall(demand, text)}
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    assert f"{package}>={version}" in dependencies
