import math
from random import Random

import numpy as np
import pytest
from formats.sbml.helpers import File
from formats.sbml.reference import (
    END,
    VARIABLES,
    EndlessError,
    TieError,
    UndefinedError,
    as_file,
    history,
    random_rules,
)

import kermack as km


def outcome(seed):
    """Check one random system against the reference, and say how it went."""
    random = Random(seed)
    rules = random_rules(random)
    start = {"x": random.randrange(3), "y": 1, "X": random.randrange(4), "T": random.choice([0, 1, 2])}
    try:
        orders = [history(rules, start, random.choice) for _ in range(8)]
    except (EndlessError, UndefinedError):
        return "undefined"
    try:
        model = km.loads(as_file(rules).text).set(**start)
    except km.InputError as error:
        priorities = [rule.priority for rule in rules]
        if "ties in priority" not in str(error) or len(set(priorities)) == len(priorities):
            raise
        return "refused"
    try:
        run = km.simulate(model, until=END + 0.25, every=0.25, method=random.choice(["ode", "ode", "exact"]))
    except km.ComputationError as error:
        if "firings waiting" in str(error):
            return "crowded"
        if "ties in priority" not in str(error):
            raise
        with pytest.raises(TieError):
            history(rules, start)
        return "refused"
    ours = np.array([run[name] for name in VARIABLES]).T
    for on_time, after in orders:
        np.testing.assert_allclose(ours[1::2], after, atol=1e-9, err_msg=f"seed {seed}: {rules}")
        np.testing.assert_allclose(ours[::2, 2], np.array(on_time)[:, 2], atol=1e-9, err_msg=f"seed {seed}")
    return "agreed"


def test_random_events_follow_the_specification():
    assert [outcome(seed) for seed in range(25)].count("agreed") >= 20


def small():
    return File().parameter("x", 0).parameter("y", 0).parameter("T", 1)


def last(file, name="x", **options):
    return km.simulate(km.loads(file.text), **{"until": 2} | options)[name][-1]


CASES = {
    "a priority between two with one trigger": (
        small()
        .event("time >= 1", priority="3", x="1")
        .event("time >= T", priority="2", x="2")
        .event("time >= 1", priority="1", x="3"),
        3,
    ),
    "a trigger that is true between two firings": (
        small()
        .event("time >= 1", priority="3", y="1")
        .event("time >= 1", priority="2", y="0")
        .event("y > 0.5", priority="10", x="x + 1"),
        1,
    ),
    **{
        f"a trigger made false, persistent {persistent}": (
            small()
            .rate("y", "1")
            .event("y >= 1.25", priority="2", y="-10")
            .event("y >= 1.25", priority="1", persistent=persistent, x="x + 1"),
            int(persistent),
        )
        for persistent in (True, False)
    },
    **{
        f"values from trigger time {early}": (
            small()
            .event("time >= 1", priority="2", y="5")
            .event("time >= T", priority="1", early=early, persistent=False, x="y + 1"),
            1 if early else 6,
        )
        for early in (True, False)
    },
    "a priority that another event changes": (
        small()
        .event("time >= 1", priority="9", y="5")
        .event("time >= 1", priority="3", x="1")
        .event("time >= 1", priority="y", x="2"),
        1,
    ),
    "a time before the start": (small().event("time == -1", initially=False, x="1"), 0),
    "one instant of a larger trigger": (small().event("time == 1.5 && A > 1", x="time"), 1.5),
    "just after comes later": (
        small().event("time > 1", priority="2", x="1").event("time >= 1", priority="1", x="2"),
        1,
    ),
    **{
        f"a value that tells the instant, time {sign} 1": (
            small().event(f"time {sign} 1", x="piecewise(1, time > 1, 2)"),
            value,
        )
        for sign, value in ((">", 1), (">=", 2))
    },
    "a priority that tells the instant": (
        small()
        .event("time >= 1", priority="piecewise(1, time > 1, 3)", x="1")
        .event("time >= 1", priority="2", x="2"),
        2,
    ),
    "just after the start, by a rule": (small().rule("y", "2 * time").event("y > 0", x="1"), 1),
    "false at the start alone": (small().event("ceil(time) > 0", x="1"), 1),
    "a later firing overtakes": (
        small().event("time == 0.25 || time == 0.5", delay="2 - 3 * time", x="time"),
        0.25,
    ),
    "two firings due together": (
        small().event("time == 0.25 || time == 0.5", delay="1 - time", early=False, x="x + 1"),
        2,
    ),
    "a tie that cannot matter": (
        small().event("A < 90", priority="1", x="y + 1").event("A < 90", priority="1", y="7"),
        1,
    ),
    "a tie between sums": (
        small()
        .event("A < 90", priority="1", early=False, x="x + 3")
        .event("A < 90", priority="1", early=False, x="x - T"),
        2,
    ),
    "a time that the state sets": (small().event("time == B / 100 + 1", x="x + 1"), 1),
    "a tie that does not come": (
        small().event("A < 90", priority="1", x="1").event("time >= 1.5", priority="1", x="2"),
        2,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_events_give_what_the_specification_says(case):
    file, expected = CASES[case]
    assert last(file) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("trigger", "changes", "fires"),
    [
        ("A < 95", {}, 1),
        ("A < 95", {"A": 90}, 0),
        ("A < 200", {}, 0),
        ("A < 200", {"A": 210}, 1),
        ("time >= T", {"T": 0}, 0),
        ("time > T", {"T": 0}, 1),
        ("time == T", {"T": -1}, 0),
    ],
)
def test_the_start_is_judged_on_the_values_of_the_run(trigger, changes, fires):
    assert last(small().event(trigger, x="x + 1"), set=changes) == fires


def test_simple_events_stay_simple():
    file = (
        File()
        .event("time > 30", k="k / 2")
        .event("time >= 40", delay="7", early=False, k="2 * k")
        .event("B > 50", initially=False, A="0")
    )
    model = km.loads(file.text)
    assert list(model.parameters) == ["k"]
    assert model.to_dict()["interventions"] == [
        {"name": "e2", "at": 47, "set": {"k": "2 * k"}},
        {"name": "e3", "when": "B > 50", "repeat": True, "set": {"A": 0}},
        {"name": "e1", "at": 30, "set": {"k": "k / 2"}},
    ]


@pytest.mark.parametrize("method", ["ode", "exact", "discrete"])
@pytest.mark.parametrize(
    ("trigger", "times"),
    [
        ("rem(time, 7) == 0", [7, 14]),
        ("3 == rem(time, 7 * T)", [3, 10, 17]),
        ("time - 7 * floor(time / 7) == 2", [2, 9, 16]),
        ("rem(time, 7) == 8", []),
        ("rem(time, 7) <= 0", [7, 14]),
        ("!(rem(time, 7) != 5)", [5, 12, 19]),
    ],
)
def test_a_remainder_of_time_is_met_in_each_period(trigger, times, method):
    assert last(small().event(trigger, x="x + time"), until=20, method=method) == pytest.approx(sum(times))


@pytest.mark.parametrize(
    ("first", "second", "early"),
    [
        ("1", "2", True),
        ("x + 1", "x + 2", True),
        ("x + 1", "2 * x", False),
        ("x + 1", "2 - x", False),
        ("x + 1", "x + x", False),
    ],
)
def test_a_tie_that_matters_is_refused_with_both_events(first, second, early):
    file = small()
    for value in (first, second):
        file.event("A < 90", priority="1", early=early, x=value)
    text = file.text
    with pytest.raises(km.InputError, match=r'"e1" ties in priority with event e2 \(line \d+\)') as caught:
        km.loads(text)
    assert '<event id="e1"' in text.splitlines()[caught.value.line - 1]


def test_events_that_race_to_cancel_each_other_are_refused():
    file = small()
    for name in "xy":
        file.event("time - T >= 0.25", priority="1", persistent=False, T="time", **{name: f"{name} + 1"})
    with pytest.raises(km.InputError, match="a random order is not supported"):
        km.loads(file.text)


def test_a_tie_that_a_run_meets_stops_it():
    file = small().event("time >= T", priority="1", x="1").event("time >= 1.5", priority="1", x="2")
    assert last(file) == 2
    with pytest.raises(km.ComputationError, match=r"(?s)e1 \(line \d+\) ties in priority with e2 .*differ"):
        last(file, set={"T": 1.5})


def test_no_waiting_firing_is_dropped():
    file = small().event("sin(2 * pi * time) > 0.5", delay="T", early=False, x="x + 1")
    assert last(file, until=40, set={"T": 15.5}) == 25
    with pytest.raises(km.ComputationError, match=r"e1 \(line \d+\) has over 16 firings waiting"):
        last(file, until=40, set={"T": 16.5})
    with pytest.raises(km.ComputationError, match="has a negative delay"):
        last(file, set={"T": -1})


def test_many_delayed_events_share_the_room():
    file = small()
    for i in range(30):
        file.event(f"A < {99 - i}", delay="0.5", x="A")
    assert last(file, until=5) == pytest.approx(70)


def test_a_long_schedule_fits_within_the_limit_of_interventions():
    file = small().event("time < 0.5 || time >= 130", y="y + 1")
    for day in range(120):
        file.event(f"time >= {day} && time < {day + 0.5}", x=str(day + 1))
    run = km.simulate(km.loads(file.text).replace(outputs=["x", "y"]), until=131, every=1)
    assert list(run["x"][:120]) == [0, *range(2, 121)]  # the first is true from the start, and so never fires
    assert list(run["y"][[0, 129, 130]]) == [0, 0, 1]


@pytest.mark.parametrize("method", ["discrete", "binomial", "exact"])
def test_a_delay_ends_on_time_in_every_method(method):
    model = km.loads(small().event("time >= 0.1 && A > 0", delay="0.2", early=False, x="time").text)
    options = {} if method == "exact" else {"dt": 0.1}
    assert km.simulate(model, until=1, method=method, **options)["x"][-1] == pytest.approx(0.3)


def test_each_random_run_waits_by_its_own_clock():
    """The first decay stops all others a time d later, by which each of the rest has gone with 1 - exp(-k d)."""
    model = km.loads(File().event("B >= 1", delay="2", k="0").text)
    decayed = km.simulate(model, until=20, method="exact", runs=4000, seed=1)["B"][:, -1]
    share = 1 - math.exp(-0.2)
    assert abs(decayed.mean() - 1 - 99 * share) < 4 * math.sqrt(99 * share * (1 - share) / 4000)


def test_the_rate_of_a_concentration_allows_for_growth():
    file = File(size=2.0).species("C", 6, hasOnlySubstanceUnits=False).rate("cell", "0.5")
    file.cell.setConstant(False)
    file.reaction("r", {}, {"C": 2}, "1.5").parameter("p").rule("p", "rateOf(C)")
    run = km.simulate(km.loads(file.parameter("q").initial("q", "rateOf(C)").text), until=4, every=1)
    np.testing.assert_allclose(run["p"], 3 / (2 + 0.5 * run.time) ** 2)  # of (6 + 3 t) / (2 + t / 2)
    np.testing.assert_allclose(run["q"], 0.75)


@pytest.mark.parametrize("species", [True, False])
def test_a_model_with_no_flow_runs(species):
    file = small().rule("y", "time + x").event("time >= 1", x="5")
    file.model.removeReaction("decay")
    for name in () if species else "AB":
        file.model.removeSpecies(name)
    for method in ("ode", "exact"):
        table = km.simulate(km.loads(file.text), until=2, every=1, method=method).to_pandas()
        assert list(table["y"]) == [0, 6, 7]
