import numpy as np
import pandas as pd
import pytest

import kermack as km

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
TRUTH = pd.DataFrame({"date": ["2025-01-11", "2025-01-18"], "location": "06", "value": [12, 40]})


def hub(model="team", values=(2, 8, 10, 12, 30)):
    rows = [
        ("2025-01-11", "flu", horizon, date, "06", "quantile", level, value, model)
        for horizon, date in enumerate(TRUTH["date"])
        for level, value in zip(LEVELS, values, strict=True)
    ]
    names = "reference_date target horizon target_end_date location output_type output_type_id value model"
    return pd.DataFrame(rows, columns=names.split())


def by_intervals(y, low, lower, median, upper, high):
    """The definition of Bracher et al. (2021), which the product does not use."""
    parts = [
        alpha / 2 * (b - a) + max(a - y, 0) + max(y - b, 0)
        for alpha, a, b in ((0.05, low, high), (0.5, lower, upper))
    ]
    return (abs(y - median) / 2 + sum(parts)) / 2.5


def test_scores_are_weighted_interval_scores_and_coverage_includes_the_ends():
    wide = (0, 5, 10, 50, 90)
    found = km.score([hub(), hub("a-baseline", wide)], TRUTH)
    ours, usual = (np.mean([by_intervals(y, *q) for y in (12, 40)]) for q in ((2, 8, 10, 12, 30), wide))
    logged = np.mean([by_intervals(*np.log1p([y, 2, 8, 10, 12, 30])) for y in (12, 40)])
    own = found.scores["team"]
    assert [own["wis"], own["wis_log"], own["relative_wis"]] == pytest.approx([ours, logged, ours / usual])
    assert (own["coverage_50"], own["coverage_95"], found.baseline) == (0.5, 0.5, "a-baseline")
    assert found.by_horizon["0"]["team"]["coverage_50"] == 1
    assert (list(found.by_season), list(found.by_location)) == (["2024-25"], ["06"])


def test_a_relative_score_is_over_the_tasks_that_both_forecast():
    found = km.score([hub(), hub("other")[:5]], TRUTH, baseline="other")
    assert found.scores["team"]["relative_wis"] == 1


def test_the_hubs_own_ensemble(real_data):
    found = km.score(real_data / "flusight_reference_forecasts.csv.gz", real_data / "flusight_admissions.csv")
    own = found.scores["FluSight-ensemble"]
    assert own["tasks"] == 3394
    assert [own["relative_wis"], own["relative_wis_log"]] == pytest.approx([0.6627, 0.5942], abs=5e-5)
    assert [own["coverage_50"], own["coverage_95"]] == pytest.approx([0.534, 0.894], abs=5e-4)
    task = found.to_pandas().set_index(["model", "location", "reference_date", "horizon"])
    task = task.loc["FluSight-ensemble", "US", "2025-01-11", 1]
    assert [task["wis"], task["wis_log"]] == pytest.approx([2281.930435, 0.063902], abs=5e-7)


def test_the_truth_in_a_table_of_revisions_is_the_last_unless_one_is_chosen():
    revised = pd.concat([TRUTH.assign(as_of="2025-01-25", value=1), TRUTH.assign(as_of="2025-02-01")])
    assert km.score(hub(), revised).scores["team"]["wis"] == km.score(hub(), TRUTH).scores["team"]["wis"]
    assert set(km.score(hub(), revised, as_of="2025-01-25").to_pandas()["observed"]) == {1}


def dated(table, form):
    keys = ("reference_date", "target_end_date")
    return table.assign(**{key: pd.to_datetime(table[key]).dt.strftime(form) for key in keys})


PEAK = hub()[:5].assign(target="peak", horizon="NA", target_end_date="NA")
TREND = hub()[:1].assign(target="trend", output_type="pmf", output_type_id="stable")
SAVED = {
    "semicolons and decimal commas": lambda table: table.to_csv(index=False, sep=";", decimal=","),
    "American dates": lambda table: dated(table, "%m/%d/%Y").to_csv(index=False),
    "German dates": lambda table: dated(table, "%d.%m.%Y").to_csv(index=False),
    "a lost zero": lambda table: table.assign(location=6).to_csv(index=False),
    "R's row names": lambda table: table[::-1].to_csv(quoting=2),
    "no horizon": lambda table: table.drop(columns="horizon").to_csv(index=False),
    "other targets": lambda table: pd.concat([table, PEAK, TREND]).drop(columns="model").to_csv(index=False),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it(how, tmp_path):
    path = tmp_path / "2025-01-11-team.csv"
    path.write_text(SAVED[how](hub().drop(columns="model")))
    found = km.score([path, hub("baseline")], TRUTH)
    assert found.scores["team"] == found.scores["baseline"]
    assert list(found.by_horizon) == ["0", "1"]
    assert len(found.warnings) == 2 * (how == "other targets")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (hub().drop(columns="value"), 'no column "value"'),
        (hub().assign(output_type_id=50), "a level between 0 and 1"),
        (hub().assign(reference_date="soon"), "year-month-day"),
        (hub().assign(location="48"), "Check that the labels agree"),
        (pd.concat([hub(), hub()]), "twice"),
        (pd.concat([hub(), hub().assign(target="covid")]), "--target.*covid"),
        (dated(hub()[:5], "%m/%d/%Y"), "--date-order"),
        (TREND, "has no quantiles"),
    ],
)
def test_bad_forecasts_get_a_remedy(table, words):
    with pytest.raises(km.InputError, match=words):
        km.score(table, TRUTH)


def test_crossed_quantiles_are_noted():
    assert "below those of a lower level" in km.score(hub(values=(2, 9, 8, 12, 30)), TRUTH).warnings[0]


def test_the_command_and_its_plots(kermack, folder):
    pd.concat([hub(), hub("other")]).to_csv("hub.csv", index=False)
    TRUTH.to_csv("truth.csv", index=False)
    for kind in ("forecasts", "scores"):
        found = kermack(
            f"score hub.csv truth.csv --baseline other --json --plot {kind}.png --kind {kind}"
        ).json
        assert found["scores"]["team"]["relative_wis_log"] == 1
        assert (folder / f"{kind}.png").exists()
