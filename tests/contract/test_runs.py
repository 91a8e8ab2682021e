"""NodeService, on every kind of node."""

import pytest

from fleetbid_protos import node_pb2
from tests.contract.client import changed


def test_a_node_describes_itself(node):
    described = node.describe()
    names = [participant.name for participant in described.participants]
    assert described.protocol_version == 1
    assert described.software_version
    assert described.clock.slot_seconds > 0
    assert 0 < described.clock.arrival_slots <= described.clock.slots
    assert len(set(names)) == len(names) > 0
    if described.role == node_pb2.ROLE_AGGREGATOR:
        assert names == [described.party]
    else:
        assert (described.role, described.party) == (node_pb2.ROLE_SYSTEM_OPERATOR, "so")


def test_describe_follows_the_open_run(node):
    for slot in range(3):
        node.advance_to(slot)
        described = node.describe()
        assert (described.run_id, described.next_slot) == (node.run_id, slot)


def test_beginning_the_open_run_again_says_where_it_stands(node):
    node.advance_to(2)
    answers = node.answers()
    assert node.begin() == 2
    assert node.answers() == answers


def test_a_run_goes_on_after_another_was_opened(node, busy_slot):
    node.advance_to(busy_slot)
    answers, requests = node.answers(), node.slot_requests()
    node.another(horizon_slots=3).advance_to(busy_slot + 1)
    for request in requests:
        node.assert_refused(request, "NOT_FOUND")
    assert node.begin() == busy_slot
    assert node.answers() == answers


def test_a_new_run_starts_from_the_initial_state(node, busy_slot):
    first = [reply for _, reply in node.advance_to(busy_slot + 1)]
    second = [reply for _, reply in node.another().advance_to(busy_slot + 1)]
    assert [changed(reply, run_id=node.run_id) for reply in second] == first


def test_the_mode_and_the_time_zone_are_only_labels(node, busy_slot):
    node.advance_to(busy_slot)
    answers = node.answers()
    other = node.another(mode="a mode of the future", clock=changed(node.clock, timezone="Asia/Kathmandu"))
    other.advance_to(busy_slot)
    assert [changed(reply, run_id=node.run_id) for reply in other.answers()] == answers


def test_a_run_id_may_have_64_characters(node):
    run_id = f"{node.run_id}_Z".ljust(64, "9")
    assert node.begin(run_id=run_id) == 0
    assert node.describe().run_id == run_id


@pytest.mark.parametrize("run_id", ["", "x" * 65, "../up", "a b", "a.b", "é", "line\n"], ids=ascii)
def test_a_malformed_run_id_is_invalid(node, run_id):
    node.assert_refused(changed(node.begin_request, run_id=run_id), "INVALID_ARGUMENT")


def test_an_incomplete_beginning_is_invalid_before_anything_else(node):
    twice = [node.begin_request.participants[0]] * 2
    for fault in ({"clock": None}, {"horizon_slots": 0}, {"participants": []}, {"participants": twice}):
        node.assert_refused(changed(node.begin_request, **fault), "INVALID_ARGUMENT")
        node.assert_refused(changed(node.begin_request, **fault, party="another"), "INVALID_ARGUMENT")


def mismatches(request):
    first, *others = request.participants
    yield from ({"protocol_version": version} for version in (0, 2))
    yield {"party": f"not-{request.party}"}
    for field in ("start_unix_seconds", "slot_seconds", "slots", "arrival_slots"):
        yield {"clock": changed(request.clock, **{field: getattr(request.clock, field) + 1})}
    yield {"participants": [changed(first, bus=first.bus + 1), *others]}
    yield {"participants": [first, *others, changed(first, name=f"not-{first.name}")]}


def test_a_run_meant_for_another_node_or_market_is_refused(node):
    for mismatch in mismatches(node.begin_request):
        node.assert_refused(changed(node.begin_request, **mismatch, run_id=f"{node.run_id}-2"), "FAILED_PRECONDITION")
        node.assert_refused(changed(node.begin_request, **mismatch, mode="plan"), "FAILED_PRECONDITION")


def test_a_known_run_cannot_begin_on_other_terms(node):
    for _ in ("while it is open", "after another was opened"):
        for terms in ({"mode": "plan"}, {"horizon_slots": node.begin_request.horizon_slots + 1}):
            node.assert_refused(changed(node.begin_request, **terms), "ALREADY_EXISTS")
        node.another()


def test_only_the_open_run_can_end(node):
    node.another()
    for run_id in (node.run_id, "unknown", "", "../up"):
        node.assert_refused(changed(node.end_request(), run_id=run_id), "NOT_FOUND")


def test_a_whole_run(node):
    slots = node.clock.slots
    node.assert_refused(node.end_request(), "FAILED_PRECONDITION")
    commits = node.advance_to(slots - 1)
    node.assert_refused(node.end_request(), "FAILED_PRECONDITION")
    for request in node.with_wrong_length():  # The horizon has shrunk to one slot.
        node.assert_refused(request, "INVALID_ARGUMENT")
    last_requests = node.slot_requests()
    commits += node.advance_to(slots)
    for request in last_requests:
        node.assert_refused(changed(request, slot=slots), "OUT_OF_RANGE")

    assert node.call(node.end_request()) == node.call(node.end_request())
    assert (node.describe().run_id, node.describe().next_slot) == (node.run_id, slots)
    node.another()
    assert node.begin() == slots
    for request, reply in (commits[0], commits[-1]):
        assert node.call(request) == reply
    node.call(node.end_request())
