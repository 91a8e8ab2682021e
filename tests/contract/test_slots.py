"""What holds for the questions and commits of every kind of node."""

import math

import pytest

from tests.contract.client import DEADLINE_S, changed, copied, spoilt

UNKNOWN_FIELD = b"\xf8\x7f\x01"  # Field 2047, with the value 1.


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1.001e9, -1.001e9])
def test_every_number_is_checked_before_the_run_and_the_slot(node, value):
    requests = [bad for request in node.slot_requests() for bad in spoilt(request, value)]
    assert requests
    for request in requests:
        node.assert_refused(request, "INVALID_ARGUMENT")
        node.assert_refused(changed(request, run_id="unknown", slot=1), "INVALID_ARGUMENT")


def test_a_malformed_repeat_is_invalid_rather_than_a_conflict(node):
    [(commit, _)] = node.advance_to(1)
    for request in spoilt(commit, math.nan):
        node.assert_refused(request, "INVALID_ARGUMENT")


@pytest.mark.parametrize("run_id", ["unknown", "", "../up"])
def test_a_run_that_is_not_open_is_not_found_whatever_the_slot(node, run_id):
    node.advance_to(1)
    for request in node.slot_requests():
        for slot in (0, 1, 2, 2**32 - 1):
            node.assert_refused(changed(request, run_id=run_id, slot=slot), "NOT_FOUND")


def test_a_later_slot_is_out_of_range(node):
    for request in node.slot_requests():
        for slot in (1, node.clock.slots, 2**32 - 1):
            node.assert_refused(changed(request, slot=slot), "OUT_OF_RANGE")


def test_a_question_on_a_committed_slot_is_out_of_range(node):
    questions = node.questions()
    node.advance_to(1)
    for question in questions:
        node.assert_refused(question, "OUT_OF_RANGE")


def test_the_length_of_a_list_is_checked_after_the_run_and_the_slot(node):
    for request in node.with_wrong_length():
        node.assert_refused(request, "INVALID_ARGUMENT")
        node.assert_refused(changed(request, run_id="unknown"), "NOT_FOUND")
        node.assert_refused(changed(request, slot=1), "OUT_OF_RANGE")


def test_a_repeated_commit_gets_the_same_reply_and_has_no_effect(node, busy_slot):
    commits = node.advance_to(busy_slot + 1)
    answers = node.answers()
    for request, reply in reversed(commits):
        assert node.call(request) == reply
    assert node.describe().next_slot == busy_slot + 1
    assert node.answers() == answers


def test_a_repeat_is_compared_by_value_and_not_by_its_bytes(node):
    commit = node.with_zero(node.commit_request(), 0.0)
    reply = node.call(commit)
    repeat = node.with_zero(commit, -0.0)
    assert repeat.SerializeToString() != commit.SerializeToString()
    assert node.call(repeat) == reply


def test_commits_that_arrive_together_count_once(node, busy_slot):
    node.advance_to(busy_slot)
    request = node.commit_request()
    calls = [node.method(request).future(request, timeout=DEADLINE_S) for _ in range(8)]
    assert [call.result() for call in calls] == [node.call(request)] * 8
    assert node.begin() == busy_slot + 1
    answers = node.answers()
    undisturbed = node.another()
    undisturbed.advance_to(busy_slot + 1)
    assert [changed(reply, run_id=node.run_id) for reply in undisturbed.answers()] == answers


def test_a_conflicting_commit_is_refused_and_the_first_stands(node, busy_slot):
    commits = node.advance_to(busy_slot + 1)
    answers = node.answers()
    for request, reply in (commits[0], commits[-1]):
        for conflicting in node.conflicting(request):
            node.assert_refused(conflicting, "ALREADY_EXISTS")
        assert node.call(request) == reply
    assert node.answers() == answers


def test_a_reply_does_not_depend_on_what_was_asked_before(node, busy_slot):
    commits = node.advance_to(busy_slot)
    questions, answers = node.questions(), node.answers()
    assert [node.call(question) for question in reversed(questions)] == answers[::-1]
    # Each is also the first thing asked in a run in which nothing else was ever asked.
    for question, answer in zip(questions, answers, strict=True):
        other = node.another()
        for request, _ in commits:
            other.call(changed(request, run_id=other.run_id))
        assert other.call(changed(question, run_id=other.run_id)) == changed(answer, run_id=other.run_id)


def test_questions_that_arrive_together_get_their_own_answers(node, busy_slot):
    node.advance_to(busy_slot)
    calls = [node.method(question).future(question, timeout=DEADLINE_S) for question in node.questions()]
    assert [call.result() for call in calls] == node.answers()


def test_a_reply_does_not_depend_on_a_restart(node, server, busy_slot):
    if server.command is None:
        pytest.skip("Give --node-command, so that the suite can kill the node and start it again.")
    commits = node.advance_to(busy_slot + 1)
    answers = node.answers()
    server.restart()
    kept = node.begin()
    assert kept == len(commits) if server.durable else kept <= len(commits)
    for request, reply in commits:
        assert node.call(request) == reply
    assert node.begin() == len(commits)
    assert node.answers() == answers


def test_unknown_fields_are_ignored(node):
    for request in (node.begin_request, *node.slot_requests()):
        newer = copied(request)
        newer.MergeFromString(UNKNOWN_FIELD)
        assert node.call(newer) == node.call(request)
